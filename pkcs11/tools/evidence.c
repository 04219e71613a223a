/* What a token says of one key, and shows with it. */
#include "describe.h"
#include "public_key.h"
#include "signer.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"

#define PROOF_PREAMBLE "stirvault key report 1\n"

static json_t *find_key(struct connection *connection, const char *name, struct error *error)
{
    struct found found = {&(CK_OBJECT_HANDLE){0}, 1};
    if (search_keys(connection->session, name, &found, error) != OUTCOME_OK) {
        return NULL;
    }
    if (found.count == 0) {
        return json_null();
    }
    struct signer signer = {0};
    json_t *pem = signer_open(&signer, connection, (struct key_choice){name}, error)
                      ? public_key_to_json(signer.public_key)
                      : NULL;
    signer_close(&signer);
    return pem;
}

json_t *token_find_key(const struct config_token *token, const char *state_dir, const char *name,
                       struct error *error)
{
    struct connection connection;
    json_t *pem = connection_open(&connection, token, state_dir, error)
                      ? find_key(&connection, name, error)
                      : NULL;
    connection_close(&connection);
    return pem;
}

static json_t *identify_key(struct session session, const char *name, struct error *error)
{
    struct objects family = {0};
    size_t count = 0;
    EVP_PKEY *public_key = NULL;
    json_t *identity = NULL;
    if (objects_add_family_of(&family, session, name, &count, error) &&
        (count != 1 || public_key_guess(session, &family, family.items, &public_key, error))) {
        identity = count == 1 ? names_describe_key(&family, family.items) : json_object();
    }
    if (identity && count == 1) {
        json_object_set_new(identity, "public_key",
                            public_key_to_json(es256_key_fits(public_key) ? public_key : NULL));
    }
    EVP_PKEY_free(public_key);
    objects_free(&family);
    return identity;
}

json_t *token_identify_key(const struct config_token *token, const char *state_dir,
                           const char *name, struct error *error)
{
    struct connection connection;
    json_t *identity = connection_open(&connection, token, state_dir, error)
                           ? identify_key(connection.session, name, error)
                           : NULL;
    connection_close(&connection);
    return identity;
}

bool token_prove_key(const struct config_token *token, const char *state_dir,
                     const struct wanted_key *key, struct error *error)
{
    struct connection connection;
    CK_OBJECT_HANDLE handle = CK_INVALID_HANDLE;
    bool unprotected = false;
    bool ok = connection_open(&connection, token, state_dir, error) &&
              key_acquire(connection.session, key, &handle, &unprotected, error) == OUTCOME_OK;
    connection_close(&connection);
    return ok;
}

/* Null stands for an attribute that the token does not report. */
static json_t *describe_attributes(struct session session, CK_OBJECT_HANDLE key)
{
    static const struct {
        const char *name;
        CK_ATTRIBUTE_TYPE type;
    } FLAGS[] = {
        {"local", CKA_LOCAL},
        {"sensitive", CKA_SENSITIVE},
        {"always_sensitive", CKA_ALWAYS_SENSITIVE},
        {"extractable", CKA_EXTRACTABLE},
        {"never_extractable", CKA_NEVER_EXTRACTABLE},
        {"sign", CKA_SIGN},
        {"decrypt", CKA_DECRYPT},
        {"unwrap", CKA_UNWRAP},
        {"derive", CKA_DERIVE},
    };
    json_t *attributes = json_object();
    for (size_t i = 0; i < ARRAY_LEN(FLAGS); i++) {
        json_object_set_new(attributes, FLAGS[i].name,
                            object_read_flag(session, key, FLAGS[i].type));
    }
    return attributes;
}

/* Like a seal, the statement has a preamble that no JWS and no certificate request can have. */
static json_t *prove_possession(const struct signer *signer, const char *challenge,
                                struct error *error)
{
    struct buffer statement = {0};
    buffer_printf(&statement, PROOF_PREAMBLE "%s\n%s\n%s\n", clock_format_now().text,
                  key_fingerprint(signer->public_key).text, challenge);
    struct signature signature;
    json_t *proof = signer_sign(signer, buffer_view(&statement), &signature, error)
                        ? json_pack("{ssso}", "statement", statement.data, "signature",
                                    json_base64url(signature_view(&signature)))
                        : NULL;
    buffer_free(&statement);
    return proof;
}

json_t *token_report_key(const struct config_token *token, const char *state_dir,
                         struct key_choice key, const char *challenge, struct error *error)
{
    struct connection connection;
    struct signer signer = {0};
    json_t *proof = connection_open(&connection, token, state_dir, error) &&
                            signer_open(&signer, &connection, key, error)
                        ? prove_possession(&signer, challenge, error)
                        : NULL;
    json_t *result =
        proof ? json_pack("{so}", "token", names_describe_token(&connection.module.info)) : NULL;
    if (result) {
        json_object_update_new(result, names_describe_key(&signer.family, signer.family.items));
        json_object_update_new(
            result,
            json_pack("{ss so so so}", "fingerprint", key_fingerprint(signer.public_key).text,
                      "public_key", public_key_to_json(signer.public_key), "attributes",
                      describe_attributes(connection.session, signer.family.items->handle), "proof",
                      proof));
    }
    signer_close(&signer);
    connection_close(&connection);
    return result;
}
