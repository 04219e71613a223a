#include "es256_private.h"

#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/err.h>
#include <string.h>

#define POINT_LEN (1 + 2 * SCALAR_LEN)

struct view signature_view(const struct signature *signature)
{
    return (struct view){(const char *)signature->bytes, sizeof signature->bytes};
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

EVP_PKEY *es256_key_from_half(const struct public_half *half)
{
    return es256_key_from_point((struct view){half->point, sizeof half->point});
}

size_t signature_to_der(const struct signature *signature, uint8_t der[DER_SIGNATURE_MAX])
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

EVP_PKEY_CTX *es256_prepare(EVP_PKEY *key)
{
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, key, NULL);
    if (context && EVP_PKEY_verify_init(context) != 1) {
        EVP_PKEY_CTX_free(context);
        return NULL;
    }
    return context;
}

bool es256_verify_once(EVP_PKEY_CTX *context, const struct digest *digest,
                       const struct signature *signature)
{
    uint8_t der[DER_SIGNATURE_MAX];
    size_t len = signature_to_der(signature, der);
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
    return es256_verify_once(es256_prepare(key), digest, signature);
}
