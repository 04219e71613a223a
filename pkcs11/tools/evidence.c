/* What a token says of one key, and shows with it. */
#include "connection.h"
#include "describe.h"
#include "key_pair.h"
#include "lookup.h"

#include "stirvault/certificate.h"
#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/keys.h"
#include "stirvault/token.h"

#define PROOF_PREAMBLE "stirvault key report 1\n"

static json_t *pem_of(const EVP_PKEY *public_key)
{
    struct buffer pem = {0};
    public_key_write(&pem, public_key);
    json_t *text = pem.failed ? NULL : json_string(pem.data);
    buffer_free(&pem);
    return text;
}

static json_t *find_key(struct session session, const char *label, struct error *error)
{
    struct key_name name;
    struct key_pair pair;
    CK_ULONG count = 0;
    if (!key_search_private(session, label, &name, &pair.private_half, &count, error)) {
        return NULL;
    }
    if (count == 0) {
        return json_null();
    }
    EVP_PKEY *public_key =
        key_pair_find(session, label, &pair, error) ? key_pair_prove(session, pair, error) : NULL;
    json_t *pem = public_key ? pem_of(public_key) : NULL;
    EVP_PKEY_free(public_key);
    return pem;
}

json_t *token_find_key(const struct config_token *token, const char *state_dir, const char *label,
                       struct error *error)
{
    struct connection connection;
    json_t *pem = connection_open(&connection, token, state_dir, error)
                      ? find_key(connection.session, label, error)
                      : NULL;
    connection_close(&connection);
    return pem;
}

static json_t *identify_key(struct session session, const char *text, struct error *error)
{
    struct key_name name;
    struct key_pair pair;
    CK_ULONG count = 0;
    if (!key_search_private(session, text, &name, &pair.private_half, &count, error)) {
        return NULL;
    }
    if (count != 1) {
        return json_object();
    }
    char label[KEY_NAME_PART_MAX];
    char point[KEY_POINT_MAX];
    size_t label_len = sizeof label;
    size_t point_len = sizeof point;
    bool is_paired = false;
    if (!key_read_if_present(session, pair.private_half, CKA_LABEL, label, &label_len, error) ||
        !key_pair_search_public(session, &name, &pair, &is_paired, error) ||
        (is_paired &&
         !key_read_if_present(session, pair.public_half, CKA_EC_POINT, point, &point_len, error))) {
        return NULL;
    }
    EVP_PKEY *public_key = is_paired ? es256_key_from_point((struct view){point, point_len}) : NULL;
    json_t *identity = json_pack("{soso}", "label", json_text((struct view){label, label_len}),
                                 "public_key", public_key ? pem_of(public_key) : json_null());
    EVP_PKEY_free(public_key);
    return identity;
}

json_t *token_identify_key(const struct config_token *token, const char *state_dir,
                           const char *label, struct error *error)
{
    struct connection connection;
    json_t *identity = connection_open(&connection, token, state_dir, error)
                           ? identify_key(connection.session, label, error)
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
        CK_BBOOL value = CK_FALSE;
        size_t len = sizeof value;
        bool reported = key_read(session, key, FLAGS[i].type, &value, &len) == CKR_OK;
        json_object_set_new(attributes, FLAGS[i].name,
                            reported ? json_boolean(value) : json_null());
    }
    return attributes;
}

/* Like a seal, the statement has a preamble that no JWS and no certificate request can have. */
static json_t *prove_possession(struct session session, CK_OBJECT_HANDLE key, EVP_PKEY *public_key,
                                const char *challenge, struct error *error)
{
    struct buffer statement = {0};
    struct buffer encoded = {0};
    buffer_printf(&statement, PROOF_PREAMBLE "%s\n%s\n%s\n", clock_format_now().text,
                  key_fingerprint(public_key).text, challenge);
    struct digest digest;
    struct signature signature;
    bool busy = false;
    json_t *proof = NULL;
    if (digest_compute(buffer_view(&statement), &digest) &&
        key_sign(session, key, &digest, &signature, &busy, error) == OUTCOME_OK &&
        (es256_verify_digest(public_key, &digest, &signature) ||
         FAIL(error, "the proof does not verify"))) {
        base64url_encode(&encoded, signature_view(&signature));
        proof = json_pack("{ssss}", "statement", statement.data, "signature", encoded.data);
    }
    buffer_free(&statement);
    buffer_free(&encoded);
    return proof;
}

static json_t *report(struct connection *connection, const char *label, const char *challenge,
                      struct error *error)
{
    struct session session = connection->session;
    struct key_pair pair;
    EVP_PKEY *public_key =
        key_pair_find(session, label, &pair, error) ? key_pair_prove(session, pair, error) : NULL;
    json_t *proof = public_key
                        ? prove_possession(session, pair.private_half, public_key, challenge, error)
                        : NULL;
    json_t *result = NULL;
    if (proof) {
        char id[KEY_NAME_PART_MAX];
        char hex[2 * sizeof id + 1];
        size_t len = sizeof id;
        key_read(session, pair.private_half, CKA_ID, id, &len);
        hex_write(hex, (struct view){id, len});
        result = json_pack(
            "{so so ss ss so so so}", "token", names_describe_token(&connection->module.info),
            "label", json_text(view_of(label)), "id", hex, "fingerprint",
            key_fingerprint(public_key).text, "public_key", pem_of(public_key), "attributes",
            describe_attributes(session, pair.private_half), "proof", proof);
    }
    EVP_PKEY_free(public_key);
    return result;
}

json_t *token_report_key(const struct config_token *token, const char *state_dir, const char *label,
                         const char *challenge, struct error *error)
{
    struct connection connection;
    json_t *result = connection_open(&connection, token, state_dir, error)
                         ? report(&connection, label, challenge, error)
                         : NULL;
    connection_close(&connection);
    return result;
}
