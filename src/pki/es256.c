#include "stirvault/es256.h"

#include "stirvault/encoding.h"

#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/err.h>
#include <string.h>

#define SCALAR_LEN 32
#define POINT_LEN (1 + 2 * SCALAR_LEN)
#define DER_SIGNATURE_MAX 72

struct view signature_view(const struct signature *signature)
{
    return (struct view){(const char *)signature->bytes, sizeof signature->bytes};
}

bool es256_key_fits(const EVP_PKEY *key)
{
    char group[32];
    return key && EVP_PKEY_is_a(key, "EC") &&
           EVP_PKEY_get_group_name(key, group, sizeof group, NULL) == 1 &&
           strcmp(group, SN_X9_62_prime256v1) == 0;
}

EVP_PKEY *es256_key_from_point(struct view point)
{
    /* Only the length tells the two forms apart: a raw point can also parse as DER. */
    if (point.len == POINT_LEN + 2 && view_starts_with(point, "\x04\x41")) {
        point = view_skip(point, 2);
    }
    if (point.len != POINT_LEN) {
        return NULL;
    }
    char group[] = SN_X9_62_prime256v1;
    uint8_t bytes[POINT_LEN];
    memcpy(bytes, point.ptr, sizeof bytes);
    OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_PKEY_PARAM_GROUP_NAME, group, 0),
        OSSL_PARAM_construct_octet_string(OSSL_PKEY_PARAM_PUB_KEY, bytes, sizeof bytes),
        OSSL_PARAM_construct_end(),
    };
    EVP_PKEY *key = NULL;
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL);
    if (!context || EVP_PKEY_fromdata_init(context) != 1 ||
        EVP_PKEY_fromdata(context, &key, EVP_PKEY_PUBLIC_KEY, parameters) != 1) {
        ERR_clear_error();
    }
    EVP_PKEY_CTX_free(context);
    return key;
}

/* Returns the length, or 0. */
static size_t to_der(const struct signature *signature, uint8_t der[DER_SIGNATURE_MAX])
{
    ECDSA_SIG *pair = ECDSA_SIG_new();
    BIGNUM *r = BN_bin2bn(signature->bytes, SCALAR_LEN, NULL);
    BIGNUM *s = BN_bin2bn(signature->bytes + SCALAR_LEN, SCALAR_LEN, NULL);
    int len = 0;
    if (pair && r && s && ECDSA_SIG_set0(pair, r, s) == 1) {
        len = i2d_ECDSA_SIG(pair, &der);
    } else {
        BN_free(r);
        BN_free(s);
    }
    ECDSA_SIG_free(pair);
    return len > 0 ? (size_t)len : 0;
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

EVP_PKEY_CTX *es256_prepare(EVP_PKEY *key)
{
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, key, NULL);
    if (context && EVP_PKEY_verify_init(context) != 1) {
        EVP_PKEY_CTX_free(context);
        return NULL;
    }
    return context;
}

/* Frees `context`, which may be null. */
static bool verify_once(EVP_PKEY_CTX *context, const struct digest *digest,
                        const struct signature *signature)
{
    uint8_t der[DER_SIGNATURE_MAX];
    size_t len = to_der(signature, der);
    bool ok = len > 0 && context &&
              EVP_PKEY_verify(context, der, len, digest->bytes, sizeof digest->bytes) == 1;
    EVP_PKEY_CTX_free(context);
    if (!ok) {
        ERR_clear_error();
    }
    return ok;
}

bool es256_verify_digest(EVP_PKEY *key, const struct digest *digest,
                         const struct signature *signature)
{
    return verify_once(es256_prepare(key), digest, signature);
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
           verify_once(EVP_PKEY_CTX_dup(prepared), &digest, &signature);
}

bool es256_verify(EVP_PKEY *key, struct view input, struct view encoded_signature)
{
    EVP_PKEY_CTX *prepared = es256_prepare(key);
    bool ok = es256_verify_prepared(prepared, input, encoded_signature);
    EVP_PKEY_CTX_free(prepared);
    return ok;
}
