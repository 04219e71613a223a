/* ECDSA over P-256 with SHA-256, as JWS and PKCS#11 write it. Verification only: the signing is
 * done in a token. Any number of threads may use one key. */
#pragma once

#include "stirvault/digest.h"

#include <openssl/evp.h>

#define DER_SIGNATURE_MAX 72

/* r then s, each 32 bytes, big-endian. */
struct signature {
    uint8_t bytes[64];
};

struct fingerprint {
    char text[65];
};

/* A public key as plain bytes, with the name that the audit log knows it by. */
struct public_half {
    char point[65]; /* uncompressed */
    struct fingerprint fingerprint;
};

struct view signature_view(const struct signature *signature);
bool signature_decode(struct view base64url, struct signature *signature);

/* From the DER that OpenSSL writes, and to it. The second returns the length, or 0. */
bool signature_from_der(struct view der, struct signature *signature);
size_t signature_to_der(const struct signature *signature, uint8_t der[DER_SIGNATURE_MAX]);

bool es256_key_fits(const EVP_PKEY *key);

/* A public key from CKA_EC_POINT, either raw or wrapped in an OCTET STRING. The caller frees it;
 * null if it is no point on P-256. */
EVP_PKEY *es256_key_from_point(struct view point);
EVP_PKEY *es256_key_from_half(const struct public_half *half);

bool es256_verify_digest(EVP_PKEY *key, const struct digest *digest,
                         const struct signature *signature);

/* Verifies a base64url signature over the bytes of `input`. */
bool es256_verify(EVP_PKEY *key, struct view input, struct view encoded_signature);

/* The same for a key that is used often: setting OpenSSL up costs a tenth of a verification. A
 * prepared key is only read, so threads may share it. Free it with EVP_PKEY_CTX_free. */
EVP_PKEY_CTX *es256_prepare(EVP_PKEY *key);
bool es256_verify_prepared(const EVP_PKEY_CTX *prepared, struct view input,
                           struct view encoded_signature);
