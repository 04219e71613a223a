/* All that is asked of libp11: to set up a lab's token, and to be a second opinion in the probe. It
 * cannot serve for more, as it fails on any slot or key that it does not understand. */
#include "module/login.h"
#include "objects.h"

#include "stirvault/token.h"

#include <libp11.h>
#include <openssl/err.h>

/* Starts zeroed. Close it after a failure too. */
struct library {
    PKCS11_CTX *context;
    bool loaded;
    PKCS11_SLOT *slots;
    unsigned slot_count;
};

static bool fail(struct error *error, const char *action)
{
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    ERR_clear_error();
    return FAIL(error, "libp11 cannot %s: %s", action, reason ? reason : "it gave no reason");
}

static bool open_library(struct library *library, const struct config_token *token,
                         struct error *error)
{
    library->context = PKCS11_CTX_new();
    if (library->context && token->init_string) {
        PKCS11_CTX_init_args(library->context, token->init_string);
    }
    library->loaded = library->context && PKCS11_CTX_load(library->context, token->module) == 0;
    return (library->loaded &&
            PKCS11_enumerate_slots(library->context, &library->slots, &library->slot_count) == 0) ||
           fail(error, "list the module's tokens");
}

static void close_library(struct library *library)
{
    /* libp11 leaves a slot's sessions open after listing keys, but closes them to change mode. */
    for (unsigned i = 0; i < library->slot_count; i++) {
        if (library->slots[i].token) {
            PKCS11_open_session(&library->slots[i], library->slots[i].token->readOnly);
        }
    }
    if (library->slots) {
        PKCS11_release_all_slots(library->context, library->slots, library->slot_count);
    }
    if (library->loaded) {
        PKCS11_CTX_unload(library->context);
    }
    if (library->context) {
        PKCS11_CTX_free(library->context);
    }
}

static bool initialise(struct library *library, const char *label, const struct pin *pin,
                       struct error *error)
{
    for (PKCS11_SLOT *slot = library->slots; slot < library->slots + library->slot_count; slot++) {
        if (slot->token && !slot->token->initialized) {
            char padded[33];
            snprintf(padded, sizeof padded, "%-32.32s", label);
            return (PKCS11_init_token(slot->token, pin->text, padded) == 0 &&
                    PKCS11_login(slot, 1, pin->text) == 0 &&
                    PKCS11_init_pin(slot->token, pin->text) == 0) ||
                   fail(error, "initialise the token");
        }
    }
    return FAIL(error, "the module has no blank token");
}

bool token_initialise(const struct config_token *token, const char *label, struct error *error)
{
    struct library library = {0};
    struct pin *pin = pin_read(token, error);
    bool ok = pin && token_set_environment(token, error) && open_library(&library, token, error) &&
              initialise(&library, label, pin, error);
    close_library(&library);
    pin_free(pin);
    return ok;
}

/* libp11 closes every session of the slot when it is first used, so the login must come after this.
 */
static PKCS11_TOKEN *open_slot(const struct library *library, CK_SLOT_ID id, struct error *error)
{
    for (PKCS11_SLOT *slot = library->slots; slot < library->slots + library->slot_count; slot++) {
        if (slot->token && PKCS11_get_slotid_from_slot(slot) == id &&
            PKCS11_open_session(slot, !slot->token->readOnly) == 0) {
            return slot->token;
        }
    }
    fail(error, "open a session");
    return NULL;
}

static EVP_PKEY *find_private_key(PKCS11_TOKEN *token, const struct object *wanted,
                                  struct error *error)
{
    PKCS11_KEY *keys = NULL;
    unsigned count = 0;
    EVP_PKEY *found = NULL;
    bool listed = PKCS11_enumerate_keys(token, &keys, &count) == 0;
    for (unsigned i = 0; listed && !found && i < count; i++) {
        if (view_equal((struct view){(const char *)keys[i].id, keys[i].id_len}, wanted->id) &&
            view_equal(view_of(keys[i].label), wanted->label)) {
            found = PKCS11_get_private_key(&keys[i]);
        }
    }
    if (listed && !found && ERR_peek_last_error() == 0) {
        error_set(error, "libp11 does not see the key. That is to be expected where a module, such "
                         "as p11-kit's client, keeps its users' logins apart");
    } else if (!found) {
        fail(error, listed ? "find the key" : "list the keys");
    }
    return found;
}

static bool sign_through_openssl(EVP_PKEY *key, EVP_PKEY *public_key, struct error *error)
{
    struct view text = view_of("stirvault token probe");
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    unsigned char der[160];
    size_t len = sizeof der;
    struct digest digest;
    struct signature signature;
    bool ok =
        ((context && EVP_DigestSignInit(context, NULL, EVP_sha256(), NULL, key) == 1 &&
          EVP_DigestSign(context, der, &len, (const unsigned char *)text.ptr, text.len) == 1) ||
         fail(error, "sign")) &&
        ((signature_from_der((struct view){(const char *)der, len}, &signature) &&
          digest_compute(text, &digest) && es256_verify_digest(public_key, &digest, &signature)) ||
         FAIL(error, "libp11's signature does not verify"));
    EVP_MD_CTX_free(context);
    return ok;
}

/* It shares our login, so that the PIN goes nowhere but through the guard. */
bool token_sign_through_libp11(const struct config_token *token, const char *state_dir,
                               const char *name, EVP_PKEY *public_key, struct error *error)
{
    struct module module = {.config = token};
    struct login login = {state_dir};
    struct session session = {&module.caller};
    struct library library = {0};
    struct objects family = {0};
    size_t count = 0;
    PKCS11_TOKEN *opened = token_set_environment(token, error) &&
                                   module_initialise(&module, error) == OUTCOME_OK &&
                                   module_find_token(&module, error) == OUTCOME_OK &&
                                   open_library(&library, token, error)
                               ? open_slot(&library, module.slot, error)
                               : NULL;
    bool ok = opened && module_open_session(&module, &session.handle, error) == OUTCOME_OK &&
              login_session(&login, &module, session.handle, error) == OUTCOME_OK &&
              objects_add_family_of(&family, session, name, &count, error) &&
              (count == 1 || FAIL(error, "the key is not there"));
    EVP_PKEY *key = ok ? find_private_key(opened, family.items, error) : NULL;
    ok = key && sign_through_openssl(key, public_key, error);
    EVP_PKEY_free(key);
    objects_free(&family);
    if (session.handle != CK_INVALID_HANDLE) {
        CALL(&module.caller, C_CloseSession, session.handle);
    }
    close_library(&library);
    module_finalise(&module);
    login_free(&login);
    return ok;
}
