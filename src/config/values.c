#include "values.h"

#include "store.h"

#include "stirvault/file.h"
#include "stirvault/uri.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define NAME_LEN_MAX 64
#define X5U_LEN_MAX 1024
#define CERTIFICATE_FILE_MAX (4 * 1024 * 1024)
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"

bool value_text(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    (void)setting;
    *(const char **)out = text;
    return text || reader_fail(reader, "out of memory");
}

bool value_name(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    if (strlen(text) > NAME_LEN_MAX || !isalnum((unsigned char)text[0]) ||
        !view_only(view_of(text), NAME_CHARACTERS)) {
        return reader_fail(reader,
                           "a name is up to %d letters, digits, '.', '_' and '-', and starts "
                           "with a letter or digit",
                           NAME_LEN_MAX);
    }
    return value_text(reader, setting, text, out);
}

bool value_path(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    const char *path = store_keep(reader->config, file_join(reader->directory, text), free);
    return value_text(reader, setting, path, out);
}

bool value_base_path(struct reader *reader, const struct setting *setting, const char *text,
                     void *out)
{
    struct view path = view_of(text);
    if (text[0] != '/' || strstr(text, "//") || !view_only(path, NAME_CHARACTERS "/~")) {
        return reader_fail(reader, "'%s' is not a path such as /shaken/api", text);
    }
    path.len -= text[path.len - 1] == '/';
    return value_text(reader, setting, store_text(reader->config, path), out);
}

bool value_x5u(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    struct uri uri;
    if (!uri_parse(view_of(text), &uri) || !view_is(uri.scheme, "https") || !uri.host.ptr ||
        strlen(text) > X5U_LEN_MAX) {
        return reader_fail(reader, "must be an https URL of at most %d characters", X5U_LEN_MAX);
    }
    if (uri.userinfo.ptr || uri.query.ptr || uri.fragment.ptr) {
        return reader_fail(reader, "verifiers refuse a URL with a user, a query or a fragment");
    }
    return value_text(reader, setting, text, out);
}

bool value_key_name(struct reader *reader, const struct setting *setting, const char *text,
                    void *out)
{
    (void)setting;
    if (view_starts_with(view_of(text), "pkcs11:") &&
        (strcasestr(text, "pin-value") || strcasestr(text, "pin-source"))) {
        return reader_fail(reader, "a URI must not carry the PIN; use pin-file");
    }
    struct config_text *name = out;
    *name = (struct config_text){text, reader_place(reader)};
    return name->place || reader_fail(reader, "out of memory");
}

bool value_token_uri(struct reader *reader, const struct setting *setting, const char *text,
                     void *out)
{
    return view_starts_with(view_of(text), "pkcs11:")
               ? value_key_name(reader, setting, text, out)
               : reader_fail(reader, "must be a PKCS#11 URI, such as pkcs11:token=LABEL");
}

bool value_integer(struct reader *reader, const struct setting *setting, const char *text,
                   void *out)
{
    int64_t *value = out;
    return (view_to_int(view_of(text), value) && *value >= setting->min &&
            *value <= setting->max) ||
           reader_fail(reader, "'%s' is not a whole number from %" PRId64 " to %" PRId64, text,
                       setting->min, setting->max);
}

bool value_boolean(struct reader *reader, const struct setting *setting, const char *text,
                   void *out)
{
    (void)setting;
    bool *value = out;
    *value = view_is_nocase(view_of(text), "true");
    return *value || view_is_nocase(view_of(text), "false") ||
           reader_fail(reader, "'%s' is neither true nor false", text);
}

bool value_endpoint(struct reader *reader, const struct setting *setting, const char *text,
                    void *out)
{
    (void)setting;
    struct error error;
    return endpoint_parse(view_of(text), out, &error) || reader_fail(reader, "%s", error.text);
}

bool value_range(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    (void)setting;
    struct error error;
    return address_range_parse(view_of(text), out, &error) || reader_fail(reader, "%s", error.text);
}

static void release_certificates(void *list)
{
    certificates_free(list);
}

bool value_certificates(struct reader *reader, const struct setting *setting, const char *text,
                        void *out)
{
    const char *path = NULL;
    if (!value_path(reader, setting, text, &path)) {
        return false;
    }
    struct view contents;
    struct error error;
    if (!store_read(reader->config, path, CERTIFICATE_FILE_MAX, reader->unpacking, &contents,
                    &error)) {
        return reader_fail(reader, "%s", error.text);
    }
    buffer_add(&reader->trail, contents);
    certificate_list *list = certificates_parse(contents, &error);
    if (!list) {
        return reader_fail(reader, "%s: %s", path, error.text);
    }
    *(certificate_list **)out = list;
    return store_keep(reader->config, list, release_certificates) ||
           reader_fail(reader, "out of memory");
}

bool value_token(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    (void)setting;
    const struct config_token *token = config_find_token(reader->config, view_of(text));
    *(const struct config_token **)out = token;
    return token || reader_fail(reader, "no token is named '%s'", text);
}
