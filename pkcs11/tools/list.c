/* `token list` and `key list`. */
#include "connection.h"
#include "describe.h"
#include "public_key.h"

#include "stirvault/token.h"

#include <stdio.h>
#include <stdlib.h>

static json_t *describe_token(const CK_TOKEN_INFO *info)
{
    json_t *description = names_describe_token(info);
    json_object_del(description, "hardware");
    json_object_del(description, "firmware");
    json_object_set_new(description, "login_required",
                        json_boolean(info->flags & CKF_LOGIN_REQUIRED));
    json_object_set_new(description, "uri", names_token_uri(info));
    return description;
}

/* A slot's trouble is a failure only if no token is found. */
static json_t *list_slots(struct module *module, const CK_SLOT_ID *slots, CK_ULONG count,
                          struct error *error)
{
    json_t *tokens = json_array();
    bool is_troubled = false;
    for (CK_ULONG i = 0; i < count; i++) {
        bool matches = false;
        CK_RV result = module_match_slot(module, slots[i], &module->info, &matches);
        if (matches) {
            json_array_append_new(tokens, describe_token(&module->info));
        } else if (result != CKR_OK && result != CKR_TOKEN_NOT_RECOGNIZED &&
                   outcome_of(result) != OUTCOME_ABSENT) {
            is_troubled = caller_fail(&module->caller, result, error) != OUTCOME_OK;
            error_prefix(error, "slot %lu", slots[i]);
            if (!module->config->uri.text) {
                fprintf(stderr, "stirvault: warning: %s\n", error->text);
            }
        }
    }
    if (json_array_size(tokens) > 0 || (!is_troubled && !module->config->uri.text)) {
        return tokens;
    }
    if (!is_troubled) {
        error_set(error, "no token matches %s", module->config->uri.text);
    }
    json_decref(tokens);
    return NULL;
}

json_t *token_list(const struct config_token *token, struct error *error)
{
    struct module module = {.config = token};
    CK_SLOT_ID *slots = NULL;
    CK_ULONG count = 0;
    json_t *tokens = token_set_environment(token, error) &&
                             module_initialise(&module, error) == OUTCOME_OK &&
                             module_list_slots(&module, &slots, &count, error) == OUTCOME_OK
                         ? list_slots(&module, slots, count, error)
                         : NULL;
    free(slots);
    module_finalise(&module);
    return tokens;
}

static const char *name_type(struct session session, const struct object *key,
                             const EVP_PKEY *public_key)
{
    static const uint8_t P256[] = KEY_P256_PARAMETERS;
    CK_KEY_TYPE type = 0;
    size_t len = sizeof type;
    if (es256_key_fits(public_key)) {
        return "EC P-256";
    }
    if (search_read(session, key->handle, CKA_KEY_TYPE, &type, &len) != CKR_OK) {
        return "unknown";
    }
    if (type != CKK_EC) {
        return type == CKK_RSA ? "RSA" : type == CKK_EC_EDWARDS ? "EdDSA" : "other";
    }
    char curve[sizeof P256];
    len = sizeof curve;
    search_read(session, key->handle, CKA_EC_PARAMS, curve, &len);
    return view_equal((struct view){curve, len}, (struct view){(const char *)P256, sizeof P256})
               ? "EC P-256"
               : "EC";
}

static json_t *describe_key(struct session session, const struct objects *objects,
                            const struct object *key)
{
    EVP_PKEY *public_key = NULL;
    struct error problem = {""};
    if (key->failure != CKR_OK) {
        error_set(&problem, "C_GetAttributeValue: %s", result_name(key->failure).text);
    } else {
        public_key_guess(session, objects, key, &public_key, &problem);
    }
    json_t *description = names_describe_key(objects, key);
    json_object_set_new(description, "type", json_string(name_type(session, key, public_key)));
    json_object_set_new(description, "public_key", public_key_to_json(public_key));
    if (problem.text[0]) {
        json_object_set_new(description, "problem", json_text(view_of(problem.text)));
    }
    EVP_PKEY_free(public_key);
    return description;
}

json_t *token_list_keys(const struct config_token *token, const char *state_dir,
                        struct error *error)
{
    struct connection connection;
    struct objects objects = {0};
    bool ok = connection_open(&connection, token, state_dir, error) &&
              objects_add_all(&objects, connection.session, CKO_PRIVATE_KEY, error);
    size_t count = objects.count;
    ok = ok && objects_add_all(&objects, connection.session, CKO_PUBLIC_KEY, error) &&
         objects_add_all(&objects, connection.session, CKO_CERTIFICATE, error);
    json_t *keys = ok ? json_array() : NULL;
    for (size_t i = 0; keys && i < count; i++) {
        json_array_append_new(keys, describe_key(connection.session, &objects, &objects.items[i]));
    }
    objects_free(&objects);
    connection_close(&connection);
    return keys;
}
