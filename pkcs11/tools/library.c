#include "library.h"

#include "stirvault/token.h"

#include <openssl/err.h>
#include <stdlib.h>

bool library_fail(struct error *error, const char *action)
{
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    ERR_clear_error();
    return FAIL(error, "cannot %s: %s", action, reason ? reason : "libp11 gave no reason");
}

/* libp11 exports no URI matching, so the slots are chosen first, by the server's own code. That
 * opens no session, and the module is finalised again before libp11 starts. */
static bool choose_slots(struct library *library, const struct config_token *token,
                         struct error *error)
{
    struct module module = {.config = token};
    CK_ULONG count = 0;
    bool ok = module_initialise(&module, error) == OUTCOME_OK &&
              module_list_slots(&module, &library->matches, &count, error) == OUTCOME_OK;
    for (CK_ULONG i = 0; i < count; i++) {
        bool matches = false;
        module_match_slot(&module, library->matches[i], &module.info, &matches);
        if (matches) {
            library->matches[library->match_count++] = library->matches[i];
        }
    }
    library->functions = module.caller.functions;
    module_finalise(&module);
    return ok && (library->match_count > 0 || !token->uri.text ||
                  FAIL(error, "no token matches %s", token->uri.text));
}

bool library_open(struct library *library, const struct config_token *token, struct error *error)
{
    if (!token_set_environment(token, error) || !choose_slots(library, token, error)) {
        return false;
    }
    library->context = PKCS11_CTX_new();
    if (library->context && token->init_string) {
        PKCS11_CTX_init_args(library->context, token->init_string);
    }
    library->loaded = library->context && PKCS11_CTX_load(library->context, token->module) == 0;
    return (library->loaded &&
            PKCS11_enumerate_slots(library->context, &library->slots, &library->slot_count) == 0) ||
           library_fail(error, "list the module's tokens");
}

void library_close(struct library *library)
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
    free(library->matches);
    login_free(&library->login);
}

PKCS11_SLOT *library_slot(const struct library *library, size_t index)
{
    for (unsigned i = 0; i < library->slot_count; i++) {
        PKCS11_SLOT *slot = &library->slots[i];
        if (slot->token && PKCS11_get_slotid_from_slot(slot) == library->matches[index]) {
            return slot;
        }
    }
    return NULL;
}

/* From the module itself: libp11's copy is from before the guard's lock was taken. */
static CK_RV read_flags(void *context, CK_FLAGS *flags)
{
    const struct library *library = context;
    CK_TOKEN_INFO info = {0};
    CK_RV result = library->functions->C_GetTokenInfo(library->matches[0], &info);
    *flags = info.flags;
    return result;
}

static CK_RV log_in(void *library, struct pin *pin)
{
    ERR_clear_error();
    if (PKCS11_login(library_slot(library, 0), 0, pin->text) == 0) {
        return CKR_OK;
    }
    /* libp11 files Cryptoki's return value as the reason of an OpenSSL error. */
    unsigned long failure = ERR_peek_last_error();
    CK_RV result = (CK_RV)ERR_GET_REASON(failure);
    return ERR_GET_LIB(failure) == ERR_get_CKR_code() && result != CKR_OK ? result
                                                                          : CKR_GENERAL_ERROR;
}

PKCS11_TOKEN *library_open_token(struct library *library, const struct config_token *token,
                                 struct error *error)
{
    if (!library_open(library, token, error)) {
        return NULL;
    }
    PKCS11_SLOT *slot = library->match_count == 1 ? library_slot(library, 0) : NULL;
    if (!slot) {
        error_set(error, "%s does not match exactly one token", token->uri.text);
        return NULL;
    }
    /* The first use fixes the mode, and some tokens refuse read-only sessions. */
    bool ok = PKCS11_open_session(slot, !slot->token->readOnly) == 0 ||
              library_fail(error, "open a session");
    if (ok && slot->token->loginRequired) {
        struct login_calls calls = {read_flags, log_in, library};
        ok = login_guarded(&library->login, token, calls, error) == OUTCOME_OK;
    }
    return ok ? slot->token : NULL;
}

bool library_list_keys(PKCS11_TOKEN *token, struct keys *keys, struct error *error)
{
    return (PKCS11_enumerate_keys(token, &keys->private_halves, &keys->private_count) == 0 &&
            PKCS11_enumerate_public_keys(token, &keys->public_halves, &keys->public_count) == 0) ||
           library_fail(error, "list the keys");
}

struct view library_key_id(const PKCS11_KEY *key)
{
    return (struct view){(const char *)key->id, key->id_len};
}

/* libp11 pairs the halves by id and takes the first, which is wrong when ids repeat or are empty.
 * Here the label decides among those, and doubt gives null. */
EVP_PKEY *library_public_half(const struct keys *keys, const PKCS11_KEY *private_half)
{
    for (int by_label = private_half->id_len == 0; by_label <= 1; by_label++) {
        PKCS11_KEY *found = NULL;
        unsigned count = 0;
        for (unsigned i = 0; i < keys->public_count; i++) {
            PKCS11_KEY *half = &keys->public_halves[i];
            if (view_equal(library_key_id(half), library_key_id(private_half)) &&
                (!by_label || view_equal(view_of(half->label), view_of(private_half->label)))) {
                found = half;
                count++;
            }
        }
        if (count == 1) {
            return PKCS11_get_public_key(found);
        }
    }
    return NULL;
}
