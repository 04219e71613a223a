/* The commands' work that libp11 cannot do: making EC keys, and taking the server's own steps. */
#include "stirvault/token.h"

#include "key.h"
#include "login.h"

#include "stirvault/encoding.h"

#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

#define KEY_ID_LEN 20

struct connection {
    struct module module;
    struct login login;
    struct session session;
};

static bool open_connection(struct connection *connection, const struct config_token *token,
                            const char *state_dir, struct error *error)
{
    *connection = (struct connection){
        .module.config = token,
        .login.state_dir = state_dir,
        .session.caller = &connection->module.caller,
    };
    return token_set_environment(token, error) &&
           login_connect(&connection->login, &connection->module, &connection->session.handle,
                         error) == OUTCOME_OK;
}

static void close_connection(struct connection *connection)
{
    module_finalise(&connection->module);
    login_free(&connection->login);
}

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

struct key_pair {
    CK_OBJECT_HANDLE public_half;
    CK_OBJECT_HANDLE private_half;
};

/* Every use but signing is turned off by name, because tokens' defaults allow them. */
static bool generate(struct session session, struct key_name *name, struct key_pair *pair,
                     struct error *error)
{
    CK_BBOOL yes = CK_TRUE;
    CK_BBOOL no = CK_FALSE;
    CK_BYTE curve[] = KEY_P256_PARAMETERS;
    CK_ATTRIBUTE public_template[] = {
        {CKA_LABEL, name->label, name->label_len},
        {CKA_ID, name->id, name->id_len},
        {CKA_EC_PARAMS, curve, sizeof curve},
        {CKA_TOKEN, &yes, 1},
        {CKA_VERIFY, &yes, 1},
        {CKA_ENCRYPT, &no, 1},
        {CKA_WRAP, &no, 1},
    };
    CK_ATTRIBUTE private_template[] = {
        {CKA_LABEL, name->label, name->label_len},
        {CKA_ID, name->id, name->id_len},
        {CKA_TOKEN, &yes, 1},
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

static json_t *describe(struct session session, const struct key_name *name, struct key_pair pair,
                        struct error *error)
{
    char point[160];
    size_t len = sizeof point;
    CK_RV result = key_read(session, pair.public_half, CKA_EC_POINT, point, &len);
    EVP_PKEY *public_key = es256_key_from_point((struct view){point, len});
    json_t *description = NULL;
    if (!public_key) {
        error_set(error, "the token gave no P-256 point for the new key (%s)",
                  result_name(result).text);
    } else if (key_prove(session, pair.private_half, public_key, error) == OUTCOME_OK) {
        struct buffer id = {0};
        struct buffer pem = {0};
        hex_encode(&id, (struct view){name->id, name->id_len});
        public_key_write(&pem, public_key);
        error_set(error, "out of memory");
        description =
            json_pack("{sossss}", "label", json_text((struct view){name->label, name->label_len}),
                      "id", id.data, "public_key", pem.data);
        buffer_free(&id);
        buffer_free(&pem);
    }
    EVP_PKEY_free(public_key);
    return description;
}

static json_t *generate_named(struct session session, struct key_name *name, struct error *error)
{
    if (!check_label_is_free(session, name, error)) {
        return NULL;
    }
    name->id_len = KEY_ID_LEN;
    if (RAND_bytes((unsigned char *)name->id, KEY_ID_LEN) != 1) {
        error_set(error, "the random generator failed");
        return NULL;
    }
    struct key_pair pair;
    if (!generate(session, name, &pair, error)) {
        return NULL;
    }
    json_t *description = describe(session, name, pair, error);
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
    json_t *description = open_connection(&connection, token, state_dir, error)
                              ? generate_named(connection.session, &name, error)
                              : NULL;
    close_connection(&connection);
    return description;
}

json_t *token_check(const struct config *config, const struct config_token *token,
                    struct error *error)
{
    struct connection connection;
    json_t *results =
        open_connection(&connection, token, config->state_dir, error) ? json_array() : NULL;
    for (size_t i = 0; results && i < config->credentials_count; i++) {
        const struct config_credential *credential = &config->credentials[i];
        if (config_credential_uses(credential, token)) {
            CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
            bool unprotected = false;
            bool ok = key_acquire(connection.session, credential, &key, &unprotected, error) ==
                      OUTCOME_OK;
            json_array_append_new(results,
                                  json_pack("{sssosb}", "credential", credential->name, "problem",
                                            ok ? json_null() : json_text(view_of(error->text)),
                                            "unprotected", unprotected));
        }
    }
    close_connection(&connection);
    return results;
}

static bool find_blank_slot(struct module *module, struct error *error)
{
    CK_SLOT_ID *slots = NULL;
    CK_ULONG count = 0;
    bool listed = module_list_slots(module, &slots, &count, error) == OUTCOME_OK;
    bool found = false;
    for (CK_ULONG i = 0; !found && i < count; i++) {
        module->slot = slots[i];
        found = CALL(&module->caller, C_GetTokenInfo, slots[i], &module->info) == CKR_OK &&
                !(module->info.flags & CKF_TOKEN_INITIALIZED);
    }
    free(slots);
    return listed && (found || FAIL(error, "the module has no blank token"));
}

static bool initialise(struct module *module, const char *label, struct pin *pin,
                       struct error *error)
{
    struct caller *caller = &module->caller;
    CK_UTF8CHAR *secret = (CK_UTF8CHAR *)pin->text;
    CK_UTF8CHAR padded[32];
    memset(padded, ' ', sizeof padded);
    memcpy(padded, label, strnlen(label, sizeof padded));
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    CK_RV result = CALL(caller, C_InitToken, module->slot, secret, pin->len, padded);
    if (result == CKR_OK && module_open_session(module, &session, error) != OUTCOME_OK) {
        return false;
    }
    result = result != CKR_OK ? result : CALL(caller, C_Login, session, CKU_SO, secret, pin->len);
    result = result != CKR_OK ? result : CALL(caller, C_InitPIN, session, secret, pin->len);
    return result == CKR_OK || caller_fail(caller, result, error) == OUTCOME_OK;
}

bool token_initialise(const struct config_token *token, const char *label, struct error *error)
{
    struct module module = {.config = token};
    struct pin *pin = pin_read(token, error);
    bool ok = pin && token_set_environment(token, error) &&
              module_initialise(&module, error) == OUTCOME_OK && find_blank_slot(&module, error) &&
              initialise(&module, label, pin, error);
    module_finalise(&module);
    pin_free(pin);
    return ok;
}
