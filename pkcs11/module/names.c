#include "names.h"

#include "stirvault/token.h"

#include <p11-kit/uri.h>
#include <stdlib.h>
#include <string.h>

/* p11-kit takes an unknown attribute without complaint, and then matches nothing. */
static P11KitUri *parse(const char *text, P11KitUriType type, struct error *error)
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

static struct view attribute_of(P11KitUri *uri, CK_ATTRIBUTE_TYPE type)
{
    const CK_ATTRIBUTE *attribute = p11_kit_uri_get_attribute(uri, type);
    return attribute ? (struct view){attribute->pValue, attribute->ulValueLen} : (struct view){0};
}

bool names_parse_key(const char *text, struct key_name *name, struct error *error)
{
    name->label_len = name->id_len = 0;
    bool ok = false;
    if (view_starts_with(view_of(text), "pkcs11:")) {
        P11KitUri *uri = parse(text, P11_KIT_URI_FOR_ANY, error);
        ok = uri && copy_part(name->label, &name->label_len, attribute_of(uri, CKA_LABEL), error) &&
             copy_part(name->id, &name->id_len, attribute_of(uri, CKA_ID), error);
        p11_kit_uri_free(uri);
    } else {
        ok = copy_part(name->label, &name->label_len, view_of(text), error);
    }
    return ok && (name->label_len + name->id_len > 0 ||
                  FAIL(error, "a key is named by a label, or by a URI with object= or id="));
}

bool names_check_private_key(const char *text, const CK_TOKEN_INFO *token, struct error *error)
{
    if (!view_starts_with(view_of(text), "pkcs11:")) {
        return true;
    }
    const CK_OBJECT_CLASS private_key = CKO_PRIVATE_KEY;
    P11KitUri *uri = parse(text, P11_KIT_URI_FOR_OBJECT_ON_TOKEN, error);
    struct view class = uri ? attribute_of(uri, CKA_CLASS) : view_of(NULL);
    bool ok =
        uri &&
        (p11_kit_uri_match_token_info(uri, token) || FAIL(error, "the URI names another token")) &&
        (!class.ptr ||
         view_equal(class, (struct view){(const char *)&private_key, sizeof private_key}) ||
         FAIL(error, "the URI's type is not private"));
    p11_kit_uri_free(uri);
    return ok;
}

static P11KitUri *parse_token(const char *text, struct error *error)
{
    return parse(text,
                 P11_KIT_URI_FOR_TOKEN | P11_KIT_URI_FOR_SLOT | P11_KIT_URI_FOR_MODULE_WITH_VERSION,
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

static void set_padded(unsigned char *field, size_t size, const char *text)
{
    if (text && text[0]) {
        memset(field, ' ', size);
        memcpy(field, text, strnlen(text, size));
    }
}

void names_write_token(struct buffer *out, const char *label, const char *serial)
{
    P11KitUri *uri = p11_kit_uri_new();
    char *text = NULL;
    if (uri) {
        CK_TOKEN_INFO *info = p11_kit_uri_get_token_info(uri);
        set_padded(info->label, sizeof info->label, label);
        set_padded(info->serialNumber, sizeof info->serialNumber, serial);
        p11_kit_uri_format(uri, P11_KIT_URI_FOR_TOKEN, &text);
    }
    out->failed |= !text;
    buffer_add_text(out, text);
    free(text);
    p11_kit_uri_free(uri);
}

static json_t *unpadded(const unsigned char *field, size_t size)
{
    return json_text(
        view_trim((struct view){(const char *)field, strnlen((const char *)field, size)}));
}

json_t *names_describe_token(const CK_TOKEN_INFO *info)
{
    return json_pack(
        "{sosososososo}", "label", unpadded(info->label, sizeof info->label), "manufacturer",
        unpadded(info->manufacturerID, sizeof info->manufacturerID), "model",
        unpadded(info->model, sizeof info->model), "serial",
        unpadded(info->serialNumber, sizeof info->serialNumber), "hardware",
        json_sprintf("%u.%u", info->hardwareVersion.major, info->hardwareVersion.minor), "firmware",
        json_sprintf("%u.%u", info->firmwareVersion.major, info->firmwareVersion.minor));
}

bool token_check_names(const struct config *config, struct error *error)
{
    for (size_t i = 0; i < config->tokens_count; i++) {
        P11KitUri *uri = parse_token(config->tokens[i].uri.text, error);
        if (!uri) {
            return FAIL_IN(error, "%s", config->tokens[i].uri.place);
        }
        p11_kit_uri_free(uri);
    }
    for (size_t i = 0; i < config->keys_count; i++) {
        struct key_name name;
        if (!names_parse_key(config->keys[i].key.text, &name, error)) {
            return FAIL_IN(error, "%s", config->keys[i].key.place);
        }
    }
    return true;
}
