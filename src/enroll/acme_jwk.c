/* The account key's public half, in the forms that the CA and the STI-PA want. */
#include "acme.h"

#include "stirvault/encoding.h"
#include "stirvault/jws.h"
#include "stirvault/keys.h"

#include <openssl/core_names.h>

#define COORDINATE_LEN 32

static json_t *coordinate_of(const EVP_PKEY *key, const char *name)
{
    BIGNUM *number = NULL;
    unsigned char bytes[COORDINATE_LEN];
    bool ok = EVP_PKEY_get_bn_param(key, name, &number) == 1 &&
              BN_bn2binpad(number, bytes, sizeof bytes) > 0;
    BN_free(number);
    return ok ? json_base64url((struct view){(const char *)bytes, sizeof bytes}) : NULL;
}

/* With only the required members, its canonical JSON is what RFC 7638 hashes. */
static json_t *minimal_jwk(const EVP_PKEY *key)
{
    return json_pack("{sssssoso}", "crv", "P-256", "kty", "EC", "x",
                     coordinate_of(key, OSSL_PKEY_PARAM_EC_PUB_X), "y",
                     coordinate_of(key, OSSL_PKEY_PARAM_EC_PUB_Y));
}

json_t *acme_jwk(const struct acme *acme)
{
    json_t *jwk = minimal_jwk(acme->account_public_key);
    if (acme->profile->bare_account) {
        json_object_set_new(jwk, "kid",
                            json_text(view_of(acme->enrollment->credential->managed.organization)));
    }
    return jwk;
}

void acme_write_fingerprint(const struct acme *acme, struct buffer *out)
{
    struct fingerprint hex = key_fingerprint(acme->account_public_key);
    if (!acme->profile->hashes_spki) {
        json_t *jwk = minimal_jwk(acme->account_public_key);
        struct buffer text = {0};
        struct digest digest = {{0}};
        json_write(&text, jwk);
        out->failed |= text.failed || !digest_compute(buffer_view(&text), &digest);
        hex_write(hex.text, digest_view(&digest));
        json_decref(jwk);
        buffer_free(&text);
    }
    buffer_add_text(out, "SHA256");
    for (size_t i = 0; hex.text[i]; i++) {
        buffer_printf(out, "%s%c",
                      i == 0       ? " "
                      : i % 2 == 0 ? ":"
                                   : "",
                      hex.text[i] >= 'a' ? hex.text[i] - 'a' + 'A' : hex.text[i]);
    }
}
