/* The commands' work that goes through libp11: listing, and signing through OpenSSL. */
#include "stirvault/token.h"

#include "login.h"
#include "names.h"

#include "stirvault/encoding.h"
#include "stirvault/es256.h"

#include <libp11.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>

struct library {
    PKCS11_CTX *context;
    CK_FUNCTION_LIST *functions;
    bool loaded;
    PKCS11_SLOT *slots;
    unsigned slot_count;
    /* The slots that the token's URI matches. */
    CK_SLOT_ID *matches;
    CK_ULONG match_count;
    struct login login;
};

static bool fail_in_libp11(struct error *error, const char *action)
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

static bool open_library(struct library *library, const struct config_token *token,
                         struct error *error)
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
           fail_in_libp11(error, "list the module's tokens");
}

/* Every key from the library must be freed before this. */
static void close_library(struct library *library)
{
    /* libp11 leaves a slot's sessions open once it has listed keys, but closes them to change mode.
     */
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

static PKCS11_SLOT *matching_slot(const struct library *library, size_t index)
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
    if (PKCS11_login(matching_slot(library, 0), 0, pin->text) == 0) {
        return CKR_OK;
    }
    /* libp11 files Cryptoki's return value as the reason of an OpenSSL error. */
    unsigned long failure = ERR_peek_last_error();
    CK_RV result = (CK_RV)ERR_GET_REASON(failure);
    return ERR_GET_LIB(failure) == ERR_get_CKR_code() && result != CKR_OK ? result
                                                                          : CKR_GENERAL_ERROR;
}

static PKCS11_TOKEN *open_token(struct library *library, const struct config_token *token,
                                struct error *error)
{
    if (!open_library(library, token, error)) {
        return NULL;
    }
    PKCS11_SLOT *slot = library->match_count == 1 ? matching_slot(library, 0) : NULL;
    if (!slot) {
        error_set(error, "%s does not match exactly one token", token->uri.text);
        return NULL;
    }
    /* The first use fixes the mode, and some tokens refuse read-only sessions. */
    bool ok = PKCS11_open_session(slot, !slot->token->readOnly) == 0 ||
              fail_in_libp11(error, "open a session");
    if (ok && slot->token->loginRequired) {
        struct login_calls calls = {read_flags, log_in, library};
        ok = login_guarded(&library->login, token, calls, error) == OUTCOME_OK;
    }
    return ok ? slot->token : NULL;
}

static json_t *describe_token(const PKCS11_TOKEN *token)
{
    struct buffer uri = {0};
    names_write_token(&uri, token->label, token->serialnr);
    json_t *description = json_pack(
        "{sosososososs}", "label", json_text(view_of(token->label)), "manufacturer",
        json_text(view_of(token->manufacturer)), "model", json_text(view_of(token->model)),
        "serial", json_text(view_of(token->serialnr)), "login_required",
        json_boolean(token->loginRequired), "uri", buffer_view(&uri).ptr);
    buffer_free(&uri);
    return description;
}

json_t *token_list(const struct config_token *token, struct error *error)
{
    struct library library = {0};
    json_t *tokens = open_library(&library, token, error) ? json_array() : NULL;
    for (size_t i = 0; tokens && i < library.match_count; i++) {
        const PKCS11_SLOT *slot = matching_slot(&library, i);
        if (slot) {
            json_array_append_new(tokens, describe_token(slot->token));
        }
    }
    close_library(&library);
    return tokens;
}

struct keys {
    PKCS11_KEY *private_halves;
    unsigned private_count;
    PKCS11_KEY *public_halves;
    unsigned public_count;
};

static bool list_keys(PKCS11_TOKEN *token, struct keys *keys, struct error *error)
{
    return (PKCS11_enumerate_keys(token, &keys->private_halves, &keys->private_count) == 0 &&
            PKCS11_enumerate_public_keys(token, &keys->public_halves, &keys->public_count) == 0) ||
           fail_in_libp11(error, "list the keys");
}

static struct view id_of(const PKCS11_KEY *key)
{
    return (struct view){(const char *)key->id, key->id_len};
}

/* libp11 pairs the halves by id and takes the first, which is wrong when ids repeat or are empty.
 * Here the label decides among those, and doubt gives null. */
static EVP_PKEY *find_public_half(const struct keys *keys, const PKCS11_KEY *private_half)
{
    for (int by_label = private_half->id_len == 0; by_label <= 1; by_label++) {
        PKCS11_KEY *found = NULL;
        unsigned count = 0;
        for (unsigned i = 0; i < keys->public_count; i++) {
            PKCS11_KEY *half = &keys->public_halves[i];
            if (view_equal(id_of(half), id_of(private_half)) &&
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

static json_t *describe_key(const struct keys *keys, PKCS11_KEY *key)
{
    struct buffer id = {0};
    struct buffer pem = {0};
    hex_encode(&id, id_of(key));
    EVP_PKEY *public_key = find_public_half(keys, key);
    if (public_key) {
        public_key_write(&pem, public_key);
    }
    const char *type = es256_key_fits(public_key)                ? "EC P-256"
                       : PKCS11_get_key_type(key) == EVP_PKEY_EC ? "EC"
                                                                 : "RSA";
    json_t *description =
        json_pack("{soss ss ss?}", "label", json_text(view_of(key->label)), "id",
                  buffer_view(&id).ptr, "type", type, "public_key", pem.failed ? NULL : pem.data);
    EVP_PKEY_free(public_key);
    buffer_free(&id);
    buffer_free(&pem);
    return description;
}

json_t *token_list_keys(const struct config_token *token, const char *state_dir,
                        struct error *error)
{
    struct library library = {.login.state_dir = state_dir};
    PKCS11_TOKEN *opened = open_token(&library, token, error);
    struct keys keys = {0};
    json_t *descriptions = opened && list_keys(opened, &keys, error) ? json_array() : NULL;
    for (unsigned i = 0; descriptions && i < keys.private_count; i++) {
        json_array_append_new(descriptions, describe_key(&keys, &keys.private_halves[i]));
    }
    close_library(&library);
    return descriptions;
}

static PKCS11_KEY *find_private_half(const struct keys *keys, const char *label,
                                     struct error *error)
{
    PKCS11_KEY *found = NULL;
    unsigned count = 0;
    for (unsigned i = 0; i < keys->private_count; i++) {
        if (view_is(view_of(keys->private_halves[i].label), label)) {
            found = &keys->private_halves[i];
            count++;
        }
    }
    if (count != 1) {
        error_set(error, "%s private key is labelled '%s'", count ? "more than one" : "no", label);
        return NULL;
    }
    return found;
}

static bool sign_request(const struct keys *keys, PKCS11_KEY *key, X509_REQ *request,
                         struct error *error)
{
    EVP_PKEY *public_key = find_public_half(keys, key);
    EVP_PKEY *private_key = es256_key_fits(public_key) ? PKCS11_get_private_key(key) : NULL;
    /* The request outlives libp11, so it gets a copy of the public key that owes it nothing. */
    unsigned char *der = NULL;
    int len = private_key ? i2d_PUBKEY(public_key, &der) : 0;
    const unsigned char *at = der;
    EVP_PKEY *copy = len > 0 ? d2i_PUBKEY(NULL, &at, len) : NULL;
    bool ok = (copy || FAIL(error, "the key '%s' has no P-256 public half", key->label)) &&
              ((X509_REQ_set_pubkey(request, copy) == 1 &&
                X509_REQ_sign(request, private_key, EVP_sha256()) > 0) ||
               fail_in_libp11(error, "sign the request")) &&
              (X509_REQ_verify(request, copy) == 1 ||
               FAIL(error, "the token's signature does not match the key's public half"));
    EVP_PKEY_free(copy);
    OPENSSL_free(der);
    EVP_PKEY_free(private_key);
    EVP_PKEY_free(public_key);
    return ok;
}

bool token_sign_request(const struct config_token *token, const char *state_dir, const char *label,
                        X509_REQ *request, struct error *error)
{
    struct library library = {.login.state_dir = state_dir};
    PKCS11_TOKEN *opened = open_token(&library, token, error);
    struct keys keys = {0};
    PKCS11_KEY *key =
        opened && list_keys(opened, &keys, error) ? find_private_half(&keys, label, error) : NULL;
    bool ok = key && sign_request(&keys, key, request, error);
    close_library(&library);
    return ok;
}
