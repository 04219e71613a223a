#include "describe.h"

#include "stirvault/encoding.h"
#include "stirvault/token.h"

#include <stdlib.h>
#include <string.h>

bool names_check_private_key(const char *text, const CK_TOKEN_INFO *token, struct error *error)
{
    if (!view_starts_with(view_of(text), "pkcs11:")) {
        return true;
    }
    const CK_OBJECT_CLASS private_key = CKO_PRIVATE_KEY;
    P11KitUri *uri = names_parse_uri(text, P11_KIT_URI_FOR_OBJECT_ON_TOKEN, error);
    struct view class = uri ? names_attribute(uri, CKA_CLASS) : view_of(NULL);
    bool ok =
        uri &&
        (p11_kit_uri_match_token_info(uri, token) || FAIL(error, "the URI names another token")) &&
        (!class.ptr ||
         view_equal(class, (struct view){(const char *)&private_key, sizeof private_key}) ||
         FAIL(error, "the URI's type is not private"));
    p11_kit_uri_free(uri);
    return ok;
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

/* It releases `uri`. */
static json_t *format(P11KitUri *uri, P11KitUriType type)
{
    char *text = NULL;
    if (uri) {
        p11_kit_uri_format(uri, type, &text);
    }
    json_t *result = text ? json_string(text) : NULL;
    free(text);
    p11_kit_uri_free(uri);
    return result;
}

json_t *names_token_uri(const CK_TOKEN_INFO *token)
{
    P11KitUri *uri = p11_kit_uri_new();
    CK_TOKEN_INFO *info = uri ? p11_kit_uri_get_token_info(uri) : NULL;
    if (info && view_trim((struct view){(const char *)token->label, sizeof token->label}).len > 0) {
        memcpy(info->label, token->label, sizeof info->label);
    }
    if (info &&
        view_trim((struct view){(const char *)token->serialNumber, sizeof token->serialNumber})
                .len > 0) {
        memcpy(info->serialNumber, token->serialNumber, sizeof info->serialNumber);
    }
    return format(uri, P11_KIT_URI_FOR_TOKEN);
}

static json_t *make_key_uri(struct view label, struct view id)
{
    struct key_name name;
    CK_ATTRIBUTE parts[] = {{CKA_LABEL, name.label, label.len}, {CKA_ID, name.id, id.len}};
    const struct view values[] = {label, id};
    P11KitUri *uri = p11_kit_uri_new();
    for (size_t i = 0; uri && i < ARRAY_LEN(parts); i++) {
        if (values[i].len > 0 && values[i].len <= KEY_NAME_PART_MAX) {
            memcpy(parts[i].pValue, values[i].ptr, values[i].len);
            p11_kit_uri_set_attribute(uri, &parts[i]);
        }
    }
    return format(uri, P11_KIT_URI_FOR_OBJECT);
}

char *token_name_with_id(const char *name, struct view id, struct error *error)
{
    struct key_name parts = {0};
    if (name && !names_parse_key(name, &parts, error)) {
        return NULL;
    }
    if (parts.id_len > 0 || id.len == 0 || id.len > KEY_NAME_PART_MAX) {
        error_set(error, "a key has one id, of 1 to %d bytes", KEY_NAME_PART_MAX);
        return NULL;
    }
    json_t *uri = make_key_uri((struct view){parts.label, parts.label_len}, id);
    char *text = uri ? strdup(json_string_value(uri)) : NULL;
    json_decref(uri);
    error_set(error, "out of memory");
    return text;
}

json_t *names_describe_object(const struct object *object)
{
    struct buffer id = {0};
    hex_encode(&id, object->id);
    json_t *description =
        json_pack("{soss}", "label", json_text(object->label), "id", buffer_view(&id).ptr);
    buffer_free(&id);
    return description;
}

/* What finds the key when it is given as a label. */
static struct view title_of(const struct object *key)
{
    return key->id.len > 0 && search_is_unlabelled(key->label, key->id) &&
                   view_is_printable(key->id)
               ? key->id
               : key->label;
}

json_t *names_describe_key(const struct objects *objects, const struct object *key)
{
    struct view title = title_of(key);
    json_t *name = json_text(title);
    bool is_enough = title.len > 0 && title.len <= KEY_NAME_PART_MAX &&
                     !view_contains(title, '\0') && view_equal(json_view(name), title) &&
                     !view_starts_with(title, "pkcs11:");
    for (size_t i = 0; is_enough && i < objects->count; i++) {
        const struct object *other = &objects->items[i];
        is_enough = other->class != CKO_PRIVATE_KEY || other->handle == key->handle ||
                    !(view_equal(other->label, title) || view_equal(title_of(other), title));
    }
    json_t *description = names_describe_object(key);
    json_t *uri = make_key_uri(key->label, key->id);
    json_object_set(description, "name", is_enough ? name : uri);
    json_object_set_new(description, "uri", uri);
    json_decref(name);
    return description;
}

bool token_name_fits(const char *text, const json_t *key)
{
    struct key_name name;
    struct key_name has;
    struct error ignored;
    if (!text || !names_parse_key(text, &name, &ignored) || !json_member(key, "uri").ptr ||
        !names_parse_key(json_member(key, "uri").ptr, &has, &ignored)) {
        return false;
    }
    struct view label = {name.label, name.label_len};
    struct object object = {.label = {has.label, has.label_len}, .id = {has.id, has.id_len}};
    if (name.id_len == 0) {
        return view_equal(label, object.label) ||
               (view_equal(label, object.id) && search_is_unlabelled(object.label, object.id));
    }
    return view_equal((struct view){name.id, name.id_len}, object.id) &&
           (label.len == 0 || view_equal(label, object.label));
}
