#include "signer.h"

#include "public_key.h"

/* Names only suggest where the public key is. The signature decides. */
static bool find_public_key(struct signer *signer, const struct key_list *hints,
                            struct error *error)
{
    struct digest digest;
    struct signature signature;
    const struct object *key = signer->family.items;
    if (key_test(signer->session, key->handle, &digest, &signature, error) != OUTCOME_OK) {
        return false;
    }
    size_t offered = 0;
    CK_RV failure = CKR_OK;
    for (size_t i = 1; !signer->public_key && i <= signer->family.count; i++) {
        const struct object *object = &key[i % signer->family.count];
        EVP_PKEY *candidate = NULL;
        if (object == key || object->class != CKO_PRIVATE_KEY) {
            CK_RV result = public_key_read(signer->session, object, &candidate);
            failure = object->class == CKO_PUBLIC_KEY && result != CKR_OK ? result : failure;
        }
        offered += candidate != NULL;
        if (es256_key_fits(candidate) && es256_verify_digest(candidate, &digest, &signature)) {
            signer->public_key = candidate;
        } else {
            EVP_PKEY_free(candidate);
        }
    }
    for (size_t i = 0; !signer->public_key && hints && i < hints->count; i++) {
        if (es256_verify_digest(hints->keys[i], &digest, &signature) &&
            EVP_PKEY_up_ref(hints->keys[i])) {
            signer->public_key = hints->keys[i];
        }
    }
    if (!signer->public_key && failure != CKR_OK) {
        return caller_fail(signer->session.caller, failure, error) == OUTCOME_OK;
    }
    return signer->public_key ||
           FAIL(error, "%s; give its own public key or certificate with --public-key",
                offered > 0 ? "a test signature does not match the key's public half"
                            : "the token has no public half for the key, and no other public key "
                              "matches it");
}

bool signer_open_handle(struct signer *signer, struct session session, CK_OBJECT_HANDLE key,
                        const struct key_list *hints, struct error *error)
{
    signer->session = session;
    return key_vet(session, key, true, &(bool){false}, error) == OUTCOME_OK &&
           objects_add_family(&signer->family, session, key, error) &&
           find_public_key(signer, hints, error);
}

bool signer_open(struct signer *signer, struct connection *connection, struct key_choice choice,
                 struct error *error)
{
    CK_OBJECT_HANDLE handles[2];
    struct found found = {handles, ARRAY_LEN(handles)};
    if (search_keys(connection->session, choice.name, &found, error) != OUTCOME_OK) {
        return false;
    }
    if (found.count == 0) {
        return FAIL(error, "no private key is labelled or named '%.300s'; see 'stirvault key list'",
                    choice.name);
    }
    return ((found.count == 1 || search_fail_for_namesakes(choice.name, error)) &&
            signer_open_handle(signer, connection->session, handles[0], choice.hints, error)) ||
           FAIL_IN(error, "key '%.200s'", choice.name);
}

void signer_close(struct signer *signer)
{
    objects_free(&signer->family);
    EVP_PKEY_free(signer->public_key);
    signer->public_key = NULL;
}

bool signer_sign(const struct signer *signer, struct view bytes, struct signature *signature,
                 struct error *error)
{
    struct digest digest;
    return (digest_compute(bytes, &digest) || FAIL(error, "out of memory")) &&
           key_sign_patiently(signer->session, signer->family.items->handle, &digest, signature,
                              error) == OUTCOME_OK &&
           (es256_verify_digest(signer->public_key, &digest, signature) ||
            FAIL(error, "the token's signature does not match the key's public half"));
}
