/* `token list` and `key list`. */
#include "describe.h"
#include "library.h"
#include "module/names.h"

#include "stirvault/certificate.h"
#include "stirvault/encoding.h"
#include "stirvault/token.h"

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
    json_t *tokens = library_open(&library, token, error) ? json_array() : NULL;
    for (size_t i = 0; tokens && i < library.match_count; i++) {
        const PKCS11_SLOT *slot = library_slot(&library, i);
        if (slot) {
            json_array_append_new(tokens, describe_token(slot->token));
        }
    }
    library_close(&library);
    return tokens;
}

static json_t *describe_key(const struct keys *keys, PKCS11_KEY *key)
{
    struct buffer id = {0};
    struct buffer pem = {0};
    hex_encode(&id, library_key_id(key));
    EVP_PKEY *public_key = library_public_half(keys, key);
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
    PKCS11_TOKEN *opened = library_open_token(&library, token, error);
    struct keys keys = {0};
    json_t *descriptions = opened && library_list_keys(opened, &keys, error) ? json_array() : NULL;
    for (unsigned i = 0; descriptions && i < keys.private_count; i++) {
        json_array_append_new(descriptions, describe_key(&keys, &keys.private_halves[i]));
    }
    library_close(&library);
    return descriptions;
}
