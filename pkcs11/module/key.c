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

enum outcome key_search(struct session session, CK_OBJECT_CLASS class, struct key_name *name,
                        CK_OBJECT_HANDLE *first, CK_ULONG *count, struct error *error)
{
    CK_ATTRIBUTE template[3] = {{CKA_CLASS, &class, sizeof class}};
    CK_ULONG attributes = 1;
    if (name->label_len > 0) {
        template[attributes++] = (CK_ATTRIBUTE){CKA_LABEL, name->label, name->label_len};
    }
    if (name->id_len > 0) {
        template[attributes++] = (CK_ATTRIBUTE){CKA_ID, name->id, name->id_len};
    }
    *count = 0;
    CK_RV result = CALL(session.caller, C_FindObjectsInit, session.handle, template, attributes);
    if (result != CKR_OK) {
        return caller_fail(session.caller, result, error);
    }
    /* One at a time, since a module may return fewer than it has. */
    CK_OBJECT_HANDLE second = CK_INVALID_HANDLE;
    for (CK_ULONG found = 1; result == CKR_OK && found > 0 && *count < 2; *count += found) {
        found = 0;
        result = CALL(session.caller, C_FindObjects, session.handle, *count ? &second : first, 1,
                      &found);
    }
    enum outcome outcome =
        result == CKR_OK ? OUTCOME_OK : caller_fail(session.caller, result, error);
    CALL(session.caller, C_FindObjectsFinal, session.handle);
    return outcome;
}

CK_RV key_read(struct session session, CK_OBJECT_HANDLE key, CK_ATTRIBUTE_TYPE type, void *value,
               size_t *len)
{
    CK_ATTRIBUTE attribute = {type, value, *len};
    CK_RV result = CALL(session.caller, C_GetAttributeValue, session.handle, key, &attribute, 1);
    *len = result == CKR_OK && attribute.ulValueLen <= *len ? attribute.ulValueLen : 0;
    return result;
}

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

enum outcome key_prove(struct session session, CK_OBJECT_HANDLE key, EVP_PKEY *public_key,
                       struct error *error)
{
    /* A UUID has no dot, so this is never the signature of a JWS. */
    char challenge[UUID_SIZE];
    struct digest digest;
    if (!uuid_generate(challenge) || !digest_compute(view_of(challenge), &digest)) {
        return FAIL_AS(OUTCOME_FAILED, error, "cannot make a challenge for the test signature");
    }
    struct signature signature;
    bool busy = true;
    enum outcome outcome = OUTCOME_FAILED;
    for (int64_t tries = 0; busy && tries < BUSY_TRIES; tries++) {
        clock_sleep_ms(tries * tries);
        outcome = key_sign(session, key, &digest, &signature, &busy, error);
    }
    if (outcome == OUTCOME_OK && !es256_verify_digest(public_key, &digest, &signature)) {
        return FAIL_AS(OUTCOME_REFUSED, error,
                       "the key does not match the certificate: a test signature does not verify");
    }
    return outcome;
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
        CK_RV result = key_read(session, key, wanted[i].type, wanted[i].pValue, &len);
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
    return key_read(session, key, CKA_EC_PARAMS, curve, &len) == CKR_OK && curve[0] == P256[0] &&
           (len != sizeof P256 || memcmp(curve, P256, len) != 0);
}

static enum outcome vet(struct session session, CK_OBJECT_HANDLE key, bool waived,
                        bool *unprotected, struct error *error)
{
    struct attributes attributes;
    enum outcome outcome = read_attributes(session, key, &attributes, error);
    if (outcome != OUTCOME_OK) {
        return outcome;
    }
    /* Before any signing: SoftHSM can crash on a key of the wrong type. */
    if (attributes.type != CKK_EC || is_another_curve(session, key)) {
        return FAIL_AS(OUTCOME_REFUSED, error,
                       "the key does not match the certificate: it is not P-256");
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

static enum outcome find(struct session session, const char *text, CK_OBJECT_HANDLE *key,
                         struct error *error)
{
    struct key_name name;
    if (!names_parse_key(text, &name, error)) {
        return OUTCOME_REFUSED;
    }
    CK_ULONG count = 0;
    enum outcome outcome = key_search(session, CKO_PRIVATE_KEY, &name, key, &count, error);
    if (outcome != OUTCOME_OK || count == 1) {
        return outcome;
    }
    return FAIL_AS(OUTCOME_REFUSED, error,
                   count == 0 ? "no such private key is on the token; see 'stirvault key list'"
                              : "more than one private key has this name; use a URI with id=");
}

enum outcome key_prove_wanted(struct session session, CK_OBJECT_HANDLE key,
                              const struct wanted_key *wanted, struct error *error)
{
    EVP_PKEY *public_key = es256_key_from_half(&wanted->half);
    enum outcome outcome = public_key ? key_prove(session, key, public_key, error)
                                      : FAIL_AS(OUTCOME_FAILED, error, "out of memory");
    EVP_PKEY_free(public_key);
    return outcome;
}

enum outcome key_acquire(struct session session, const struct wanted_key *wanted,
                         CK_OBJECT_HANDLE *key, bool *unprotected, struct error *error)
{
    enum outcome outcome =
        *key != CK_INVALID_HANDLE ? OUTCOME_OK : find(session, wanted->name, key, error);
    if (outcome == OUTCOME_OK) {
        outcome = vet(session, *key, wanted->allow_extractable, unprotected, error);
    }
    if (outcome == OUTCOME_OK) {
        outcome = key_prove_wanted(session, *key, wanted, error);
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
