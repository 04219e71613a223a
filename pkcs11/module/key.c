#include "key.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/file.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>

/* Room for a token that answers in DER, so that it is told apart from one that fails. */
#define SIGNATURE_ROOM 160
#define BUSY_TRIES 8

enum outcome key_sign(struct session session, CK_OBJECT_HANDLE key, const struct digest *digest,
                      struct signature *signature, bool *busy, struct error *error)
{
    CK_MECHANISM mechanism = {CKM_ECDSA, NULL, 0};
    struct digest input = *digest;
    CK_BYTE output[SIGNATURE_ROOM];
    CK_ULONG len = sizeof output;
    CK_RV result = CALL(session.caller, C_SignInit, session.handle, &mechanism, key);
    if (result == CKR_OK) {
        result = CALL(session.caller, C_Sign, session.handle, input.bytes, sizeof input.bytes,
                      output, &len);
    }
    /* The two generations of CloudHSM's library throttle with these. */
    *busy = result == CKR_FUNCTION_FAILED || result == CKR_OPERATION_ACTIVE;
    if (result != CKR_OK) {
        return caller_fail(session.caller, result, error);
    }
    if (len != sizeof signature->bytes) {
        return FAIL_AS(OUTCOME_FAILED, error, "C_Sign: a signature of %lu bytes, not 64", len);
    }
    memcpy(signature->bytes, output, sizeof signature->bytes);
    return OUTCOME_OK;
}

enum outcome key_sign_patiently(struct session session, CK_OBJECT_HANDLE key,
                                const struct digest *digest, struct signature *signature,
                                struct error *error)
{
    bool busy = true;
    enum outcome outcome = OUTCOME_FAILED;
    for (int64_t tries = 0; busy && tries < BUSY_TRIES; tries++) {
        clock_sleep_ms(tries * tries);
        outcome = key_sign(session, key, digest, signature, &busy, error);
    }
    return outcome;
}

enum outcome key_test(struct session session, CK_OBJECT_HANDLE key, struct digest *digest,
                      struct signature *signature, struct error *error)
{
    /* A UUID has no dot, so this is never the signature of a JWS. */
    char challenge[UUID_SIZE];
    return uuid_generate(challenge) && digest_compute(view_of(challenge), digest)
               ? key_sign_patiently(session, key, digest, signature, error)
               : FAIL_AS(OUTCOME_FAILED, error, "cannot make a challenge for the test signature");
}

/* Each starts as what is assumed of a token that does not report it. */
struct attributes {
    CK_KEY_TYPE type;
    CK_BBOOL sign;
    CK_BBOOL always_authenticate;
    CK_BBOOL sensitive;
    CK_BBOOL extractable;
};

static enum outcome read_attributes(struct session session, CK_OBJECT_HANDLE key,
                                    struct attributes *out, struct error *error)
{
    *out = (struct attributes){.type = CKK_EC, .sign = CK_TRUE, .extractable = CK_TRUE};
    const CK_ATTRIBUTE wanted[] = {
        {CKA_KEY_TYPE, &out->type, sizeof out->type},
        {CKA_SIGN, &out->sign, 1},
        {CKA_ALWAYS_AUTHENTICATE, &out->always_authenticate, 1},
        {CKA_SENSITIVE, &out->sensitive, 1},
        {CKA_EXTRACTABLE, &out->extractable, 1},
    };
    for (size_t i = 0; i < ARRAY_LEN(wanted); i++) {
        size_t len = wanted[i].ulValueLen;
        CK_RV result = search_read(session, key, wanted[i].type, wanted[i].pValue, &len);
        if (result != CKR_OK && result != CKR_ATTRIBUTE_TYPE_INVALID) {
            return caller_fail(session.caller, result, error);
        }
    }
    return OUTCOME_OK;
}

/* Curves that are named otherwise than by an identifier are left to the test signature. */
static bool is_another_curve(struct session session, CK_OBJECT_HANDLE key)
{
    static const uint8_t P256[] = KEY_P256_PARAMETERS;
    uint8_t curve[32] = {0};
    size_t len = sizeof curve;
    return search_read(session, key, CKA_EC_PARAMS, curve, &len) == CKR_OK && curve[0] == P256[0] &&
           (len != sizeof P256 || memcmp(curve, P256, len) != 0);
}

enum outcome key_vet(struct session session, CK_OBJECT_HANDLE key, bool waived, bool *unprotected,
                     struct error *error)
{
    struct attributes attributes;
    enum outcome outcome = read_attributes(session, key, &attributes, error);
    if (outcome != OUTCOME_OK) {
        return outcome;
    }
    if (attributes.type != CKK_EC || is_another_curve(session, key)) {
        return FAIL_AS(OUTCOME_REFUSED, error,
                       "the key does not match what is needed: it is not P-256");
    }
    if (!attributes.sign) {
        return FAIL_AS(OUTCOME_REFUSED, error, "the key may not sign (CKA_SIGN)");
    }
    if (attributes.always_authenticate) {
        return FAIL_AS(OUTCOME_REFUSED, error,
                       "the key wants the PIN for every signature (CKA_ALWAYS_AUTHENTICATE)");
    }
    *unprotected = attributes.extractable || !attributes.sensitive;
    if (*unprotected && !waived) {
        return FAIL_AS(OUTCOME_REFUSED, error,
                       "the key is %s, so it can leave the token; make another with 'stirvault "
                       "key generate', or set allow-extractable-key",
                       !attributes.extractable ? "not sensitive"
                       : attributes.sensitive  ? "extractable"
                                               : "extractable and not sensitive");
    }
    return OUTCOME_OK;
}

enum outcome key_prove_wanted(struct session session, CK_OBJECT_HANDLE key,
                              const struct wanted_key *wanted, struct error *error)
{
    struct digest digest;
    struct signature signature;
    EVP_PKEY *public_key = es256_key_from_half(&wanted->half);
    enum outcome outcome = public_key ? key_test(session, key, &digest, &signature, error)
                                      : FAIL_AS(OUTCOME_FAILED, error, "out of memory");
    if (outcome == OUTCOME_OK && !es256_verify_digest(public_key, &digest, &signature)) {
        outcome =
            FAIL_AS(OUTCOME_REFUSED, error,
                    "the key does not match the certificate: a test signature does not verify");
    }
    EVP_PKEY_free(public_key);
    return outcome;
}

/* A passing fault of one namesake outranks another's refusal. */
static enum outcome take_first_fit(struct session session, const struct wanted_key *wanted,
                                   const struct found *found, CK_OBJECT_HANDLE *key,
                                   bool *unprotected, struct error *error)
{
    enum outcome worst = FAIL_AS(OUTCOME_REFUSED, error,
                                 "no such private key is on the token; see 'stirvault key list'");
    for (size_t i = 0; i < found->count && worst != OUTCOME_OK; i++) {
        struct error why = {""};
        *key = found->handles[i];
        enum outcome outcome = key_vet(session, *key, wanted->allow_extractable, unprotected, &why);
        outcome = outcome != OUTCOME_OK ? outcome : key_prove_wanted(session, *key, wanted, &why);
        if (worst == OUTCOME_REFUSED || outcome == OUTCOME_OK) {
            worst = outcome;
            *error = why;
        }
    }
    if (worst == OUTCOME_REFUSED && found->count > 1) {
        error_prefix(error, "more than one private key has this name, and none will do");
    }
    return worst;
}

enum outcome key_acquire(struct session session, const struct wanted_key *wanted,
                         CK_OBJECT_HANDLE *key, bool *unprotected, struct error *error)
{
    CK_OBJECT_HANDLE handles[NAMESAKES_MAX] = {*key};
    struct found found = {handles, ARRAY_LEN(handles), 1};
    enum outcome outcome =
        *key != CK_INVALID_HANDLE ? OUTCOME_OK : search_keys(session, wanted->name, &found, error);
    if (outcome == OUTCOME_OK && found.count > 1 && !wanted->may_have_namesakes) {
        search_fail_for_namesakes(wanted->name, error);
        outcome = OUTCOME_REFUSED;
    } else if (outcome == OUTCOME_OK) {
        outcome = take_first_fit(session, wanted, &found, key, unprotected, error);
    }
    if (outcome != OUTCOME_OK) {
        error_prefix(error, "%s%s%skey '%s'", wanted->owner ? "credential '" : "",
                     wanted->owner ? wanted->owner : "", wanted->owner ? "', " : "", wanted->name);
    }
    return outcome;
}

int token_open_key_lock(const char *locks_dir, const struct fingerprint *key)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/key-%s", locks_dir, key->text);
    return file_open_for_locking(path);
}
