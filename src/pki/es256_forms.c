/* Keys and signatures in the forms that others send. */
#include "es256_private.h"

#include "stirvault/encoding.h"

#include <openssl/ec.h>
#include <string.h>

bool es256_key_fits(const EVP_PKEY *key)
{
    char group[32];
    return key && EVP_PKEY_is_a(key, "EC") &&
           EVP_PKEY_get_group_name(key, group, sizeof group, NULL) == 1 &&
           strcmp(group, SN_X9_62_prime256v1) == 0;
}

bool signature_from_der(struct view der, struct signature *signature)
{
    const unsigned char *at = (const unsigned char *)der.ptr;
    ECDSA_SIG *pair = d2i_ECDSA_SIG(NULL, &at, (long)der.len);
    bool ok = pair && BN_bn2binpad(ECDSA_SIG_get0_r(pair), signature->bytes, SCALAR_LEN) > 0 &&
              BN_bn2binpad(ECDSA_SIG_get0_s(pair), signature->bytes + SCALAR_LEN, SCALAR_LEN) > 0;
    ECDSA_SIG_free(pair);
    return ok;
}

bool signature_decode(struct view base64url, struct signature *signature)
{
    struct buffer decoded = {0};
    bool ok = base64url_decode(&decoded, base64url) && decoded.len == sizeof *signature;
    if (ok) {
        memcpy(signature, decoded.data, sizeof *signature);
    }
    buffer_free(&decoded);
    return ok;
}

bool es256_verify_prepared(const EVP_PKEY_CTX *prepared, struct view input,
                           struct view encoded_signature)
{
    struct signature signature;
    struct digest digest;
    return prepared && signature_decode(encoded_signature, &signature) &&
           digest_compute(input, &digest) &&
           es256_verify_once(EVP_PKEY_CTX_dup(prepared), &digest, &signature);
}

bool es256_verify(EVP_PKEY *key, struct view input, struct view encoded_signature)
{
    EVP_PKEY_CTX *prepared = es256_prepare(key);
    bool ok = es256_verify_prepared(prepared, input, encoded_signature);
    EVP_PKEY_CTX_free(prepared);
    return ok;
}
