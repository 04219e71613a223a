#include "describe.h"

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
