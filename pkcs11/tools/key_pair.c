#include "key_pair.h"

#include "lookup.h"

#include <openssl/rand.h>

#define KEY_ID_LEN 20

/* Every use but signing is turned off by name, because tokens' defaults allow them. */
bool key_pair_generate(struct session session, struct key_name *name, bool lasting,
                       struct key_pair *pair, struct error *error)
{
    name->id_len = KEY_ID_LEN;
    if (RAND_bytes((unsigned char *)name->id, KEY_ID_LEN) != 1) {
        return FAIL(error, "the random generator failed");
    }
    CK_BBOOL yes = CK_TRUE;
    CK_BBOOL no = CK_FALSE;
    CK_BYTE curve[] = KEY_P256_PARAMETERS;
    CK_ATTRIBUTE public_template[] = {
        {CKA_LABEL, name->label, name->label_len},
        {CKA_ID, name->id, name->id_len},
        {CKA_EC_PARAMS, curve, sizeof curve},
        {CKA_TOKEN, lasting ? &yes : &no, 1},
        {CKA_VERIFY, &yes, 1},
        {CKA_ENCRYPT, &no, 1},
        {CKA_WRAP, &no, 1},
    };
    CK_ATTRIBUTE private_template[] = {
        {CKA_LABEL, name->label, name->label_len},
        {CKA_ID, name->id, name->id_len},
        {CKA_TOKEN, lasting ? &yes : &no, 1},
        {CKA_PRIVATE, &yes, 1},
        {CKA_SENSITIVE, &yes, 1},
        {CKA_EXTRACTABLE, &no, 1},
        {CKA_SIGN, &yes, 1},
        {CKA_SIGN_RECOVER, &no, 1},
        {CKA_DECRYPT, &no, 1},
        {CKA_UNWRAP, &no, 1},
        {CKA_DERIVE, &no, 1},
    };
    CK_MECHANISM mechanism = {CKM_EC_KEY_PAIR_GEN, NULL, 0};
    CK_RV result = CALL(session.caller, C_GenerateKeyPair, session.handle, &mechanism,
                        public_template, ARRAY_LEN(public_template), private_template,
                        ARRAY_LEN(private_template), &pair->public_half, &pair->private_half);
    return result == CKR_OK || caller_fail(session.caller, result, error) == OUTCOME_OK;
}

bool key_pair_search_public(struct session session, struct key_name *name, struct key_pair *pair,
                            bool *found, struct error *error)
{
    /* The halves share an id. Some tools give the public one another label, or give no id. */
    struct key_name by_id = {.id_len = sizeof by_id.id};
    if (!key_read_if_present(session, pair->private_half, CKA_ID, by_id.id, &by_id.id_len, error)) {
        return false;
    }
    struct key_name *names[] = {&by_id, name};
    CK_ULONG count = 0;
    bool are_several = false;
    for (size_t i = by_id.id_len > 0 ? 0 : 1; i < ARRAY_LEN(names) && count != 1; i++) {
        if (key_search(session, CKO_PUBLIC_KEY, names[i], &pair->public_half, &count, error) !=
            OUTCOME_OK) {
            return false;
        }
        are_several |= count > 1;
    }
    *found = count == 1;
    return *found || !are_several || FAIL(error, "the token has several public halves for the key");
}

bool key_pair_find(struct session session, const char *text, struct key_pair *pair,
                   struct error *error)
{
    struct key_name name;
    CK_ULONG count = 0;
    if (!key_search_private(session, text, &name, &pair->private_half, &count, error)) {
        return false;
    }
    if (count != 1) {
        return FAIL(error, "%s private key is named '%s'", count ? "more than one" : "no", text);
    }
    bool found = false;
    return key_pair_search_public(session, &name, pair, &found, error) &&
           (found || FAIL(error, "the token has no public half for the key '%s'", text));
}

EVP_PKEY *key_pair_prove(struct session session, struct key_pair pair, struct error *error)
{
    /* Before any signing: SoftHSM can crash on a key of the wrong type. */
    CK_KEY_TYPE type = CKK_EC;
    size_t type_len = sizeof type;
    key_read(session, pair.private_half, CKA_KEY_TYPE, &type, &type_len);
    char point[KEY_POINT_MAX];
    size_t len = sizeof point;
    CK_RV result = key_read(session, pair.public_half, CKA_EC_POINT, point, &len);
    EVP_PKEY *public_key = type == CKK_EC ? es256_key_from_point((struct view){point, len}) : NULL;
    if (!public_key) {
        error_set(error, "the key's public half is no P-256 point (%s)", result_name(result).text);
        return NULL;
    }
    enum outcome outcome = key_prove(session, pair.private_half, public_key, error);
    if (outcome == OUTCOME_OK) {
        return public_key;
    }
    if (outcome == OUTCOME_REFUSED) {
        error_set(error, "a test signature does not match the key's public half");
    }
    EVP_PKEY_free(public_key);
    return NULL;
}
