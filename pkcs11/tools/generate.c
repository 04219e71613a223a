/* `key generate`. */
#include "connection.h"
#include "key_pair.h"
#include "module/events.h"

#include "stirvault/certificate.h"
#include "stirvault/encoding.h"
#include "stirvault/keys.h"
#include "stirvault/token.h"

static bool check_label_is_free(struct session session, struct key_name *name, struct error *error)
{
    static const CK_OBJECT_CLASS CLASSES[] = {CKO_PRIVATE_KEY, CKO_PUBLIC_KEY};
    for (size_t i = 0; i < ARRAY_LEN(CLASSES); i++) {
        CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
        CK_ULONG count = 0;
        if (key_search(session, CLASSES[i], name, &key, &count, error) != OUTCOME_OK) {
            return false;
        }
        if (count > 0) {
            return FAIL(error, "the label '%.*s' is already in use", (int)name->label_len,
                        name->label);
        }
    }
    return true;
}

static json_t *describe(const struct key_name *name, const EVP_PKEY *public_key)
{
    struct buffer id = {0};
    struct buffer pem = {0};
    hex_encode(&id, (struct view){name->id, name->id_len});
    public_key_write(&pem, public_key);
    json_t *description =
        json_pack("{sossss}", "label", json_text((struct view){name->label, name->label_len}), "id",
                  id.data, "public_key", pem.data);
    buffer_free(&id);
    buffer_free(&pem);
    return description;
}

static json_t *generate_named(struct session session, struct key_name *name, struct error *error)
{
    struct key_pair pair;
    if (!check_label_is_free(session, name, error) ||
        !key_pair_generate(session, name, true, &pair, error)) {
        return NULL;
    }
    EVP_PKEY *public_key = key_pair_prove(session, pair, error);
    json_t *description = public_key ? describe(name, public_key) : NULL;
    if (description) {
        events_report("key-generated",
                      json_pack("{sOsOss}", "label", json_object_get(description, "label"), "id",
                                json_object_get(description, "id"), "key",
                                key_fingerprint(public_key).text));
    }
    EVP_PKEY_free(public_key);
    if (!description) {
        CALL(session.caller, C_DestroyObject, session.handle, pair.private_half);
        CALL(session.caller, C_DestroyObject, session.handle, pair.public_half);
    }
    return description;
}

json_t *token_generate_key(const struct config_token *token, const char *state_dir,
                           const char *label, struct error *error)
{
    struct key_name name;
    if (view_starts_with(view_of(label), "pkcs11:")) {
        error_set(error, "a label cannot start with 'pkcs11:', which marks a URI");
        return NULL;
    }
    if (!names_parse_key(label, &name, error)) {
        return NULL;
    }
    struct connection connection;
    json_t *description = connection_open(&connection, token, state_dir, error)
                              ? generate_named(connection.session, &name, error)
                              : NULL;
    connection_close(&connection);
    return description;
}
