#include "names.h"

#include <string.h>

/* p11-kit takes an unknown attribute without complaint, and then matches nothing. */
P11KitUri *names_parse_uri(const char *text, P11KitUriType type, struct error *error)
{
    P11KitUri *uri = p11_kit_uri_new();
    int result = uri ? p11_kit_uri_parse(text, type, uri) : P11_KIT_URI_UNEXPECTED;
    if (result != P11_KIT_URI_OK) {
        error_set(error, "not a PKCS#11 URI: %s", p11_kit_uri_message(result));
    } else if (p11_kit_uri_any_unrecognized(uri)) {
        error_set(error, "the URI has an attribute that is unknown, too long or out of place here");
    } else {
        return uri;
    }
    p11_kit_uri_free(uri);
    return NULL;
}

static bool copy_part(char *part, size_t *len, struct view value, struct error *error)
{
    if (value.len > KEY_NAME_PART_MAX) {
        return FAIL(error, "a key's label or id is longer than %d bytes", KEY_NAME_PART_MAX);
    }
    if (value.len > 0) {
        memcpy(part, value.ptr, value.len);
    }
    *len = value.len;
    return true;
}

struct view names_attribute(P11KitUri *uri, CK_ATTRIBUTE_TYPE type)
{
    const CK_ATTRIBUTE *attribute = p11_kit_uri_get_attribute(uri, type);
    return attribute ? (struct view){attribute->pValue, attribute->ulValueLen} : (struct view){0};
}

bool names_parse_key(const char *text, struct key_name *name, struct error *error)
{
    name->label_len = name->id_len = 0;
    bool ok = false;
    if (view_starts_with(view_of(text), "pkcs11:")) {
        P11KitUri *uri = names_parse_uri(text, P11_KIT_URI_FOR_ANY, error);
        ok = uri &&
             copy_part(name->label, &name->label_len, names_attribute(uri, CKA_LABEL), error) &&
             copy_part(name->id, &name->id_len, names_attribute(uri, CKA_ID), error);
        p11_kit_uri_free(uri);
    } else {
        ok = copy_part(name->label, &name->label_len, view_of(text), error);
    }
    return ok && (name->label_len + name->id_len > 0 ||
                  FAIL(error, "a key is named by a label, or by a URI with object= or id="));
}

static P11KitUri *parse_token(const char *text, struct error *error)
{
    return names_parse_uri(
        text, P11_KIT_URI_FOR_TOKEN | P11_KIT_URI_FOR_SLOT | P11_KIT_URI_FOR_MODULE_WITH_VERSION,
        error);
}

bool names_match_token(const char *uri, const CK_INFO *library, CK_SLOT_ID slot,
                       const CK_SLOT_INFO *slot_info, const CK_TOKEN_INFO *token)
{
    if (!uri) {
        return true;
    }
    struct error ignored;
    P11KitUri *parsed = parse_token(uri, &ignored);
    CK_SLOT_ID wanted = parsed ? p11_kit_uri_get_slot_id(parsed) : 0;
    bool matches = parsed && (wanted == (CK_SLOT_ID)-1 || wanted == slot) &&
                   p11_kit_uri_match_module_info(parsed, library) &&
                   p11_kit_uri_match_slot_info(parsed, slot_info) &&
                   p11_kit_uri_match_token_info(parsed, token);
    p11_kit_uri_free(parsed);
    return matches;
}

bool names_check_token(const struct config_token *token, struct error *error)
{
    P11KitUri *uri = parse_token(token->uri.text, error);
    bool ok = uri || FAIL_IN(error, "%s", token->uri.place ? token->uri.place : "uri");
    p11_kit_uri_free(uri);
    return ok;
}
