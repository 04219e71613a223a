#include "values.h"

#include "sources.h"

#include "stirvault/file.h"
#include "stirvault/keys.h"
#include "stirvault/secret.h"
#include "stirvault/uri.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define NAME_LEN_MAX 64
#define SECRET_FILE_MAX 4096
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
    const char *path = arena_keep(&reader->config->arena, file_join(reader->directory, text), free);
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
    return value_text(reader, setting, arena_text(&reader->config->arena, path), out);
}

bool value_x5u(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    struct error error;
    return x5u_check(text, &error) ? value_text(reader, setting, text, out)
                                   : reader_fail(reader, "%s", error.text);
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

/* Reads a file that the configuration names, and makes its path absolute. */
static bool read_file(struct reader *reader, struct source_file *file, struct view *contents)
{
    struct error error;
    file->no_pipe = reader->needs.no_pipes;
    return value_path(reader, NULL, file->path, &file->path) &&
           (sources_read(reader->config, *file, reader->unpacking, contents, &error) ||
            reader_fail(reader, "%s", error.text));
}

static void release_certificates(void *list)
{
    certificates_free(list);
}

bool value_certificates(struct reader *reader, const struct setting *setting, const char *text,
                        void *out)
{
    (void)setting;
    struct source_file file = {text, CERTIFICATE_FILE_MAX};
    struct view contents;
    if (!read_file(reader, &file, &contents)) {
        return false;
    }
    struct error error;
    certificate_list *list = certificates_parse(contents, &error);
    if (!list) {
        return reader_fail(reader, "%s: %s", file.path, error.text);
    }
    *(certificate_list **)out = list;
    return arena_keep(&reader->config->arena, list, release_certificates) ||
           reader_fail(reader, "out of memory");
}

bool value_token(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    (void)setting;
    const struct config_token *token = config_find_token(reader->config, view_of(text));
    *(const struct config_token **)out = token;
    return token || reader_fail(reader, "no token is named '%s'", text);
}

bool value_digits(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    const char *digits = text + (text[0] == '+');
    struct view view = view_of(digits);
    return view.len > 0 && (int64_t)view.len <= setting->max && view_only(view, "0123456789")
               ? value_text(reader, setting, digits, out)
               : reader_fail(reader, "'%s' is not 1 to %" PRId64 " digits", text, setting->max);
}

static bool check_url(struct reader *reader, const char *text, bool takes_http, struct uri *uri)
{
    bool ok = uri_parse(view_of(text), uri) && uri->host.ptr && !uri->fragment.ptr &&
              (view_is_nocase(uri->scheme, "https") ||
               (takes_http && view_is_nocase(uri->scheme, "http")));
    return (ok ||
            reader_fail(reader, "must be an %s URL", takes_http ? "http or https" : "https")) &&
           (!uri->userinfo.ptr || reader_fail(reader, "a URL must not carry a user or a password"));
}

bool value_base_url(struct reader *reader, const struct setting *setting, const char *text,
                    void *out)
{
    struct uri uri;
    struct view url = view_of(text);
    url.len -= text[url.len - 1] == '/';
    return check_url(reader, text, false, &uri) &&
           (!uri.query.ptr || reader_fail(reader, "must not have a query")) &&
           value_text(reader, setting, arena_text(&reader->config->arena, url), out);
}

bool value_url(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    struct uri uri;
    return check_url(reader, text, false, &uri) && value_text(reader, setting, text, out);
}

bool value_proxy(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    struct uri uri;
    return check_url(reader, text, true, &uri) && value_text(reader, setting, text, out);
}

static bool read_feed(struct reader *reader, const struct setting *setting, const char *text,
                      bool may_lack, struct config_feed *feed)
{
    *feed = (struct config_feed){
        .location = text, .place = reader_place(reader), .is_url = strstr(text, "://") != NULL};
    if (!feed->place) {
        return reader_fail(reader, "out of memory");
    }
    if (feed->is_url) {
        struct uri uri;
        struct view rest = view_of(text);
        return check_url(reader, text, false, &uri) &&
               value_text(reader, setting,
                          arena_text(&reader->config->arena, view_split(&rest, '?')), &feed->name);
    }
    struct source_file file = {text, (size_t)setting->max, .is_feed = true, .may_lack = may_lack};
    bool ok = reader_needs_files(reader) ? read_file(reader, &file, &feed->contents)
                                         : value_path(reader, setting, text, &file.path);
    feed->location = feed->name = file.path;
    return ok;
}

bool value_feed(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    return read_feed(reader, setting, text, false, out);
}

bool value_dispensable_feed(struct reader *reader, const struct setting *setting, const char *text,
                            void *out)
{
    return read_feed(reader, setting, text, true, out);
}

bool value_secret_file(struct reader *reader, const struct setting *setting, const char *text,
                       void *out)
{
    struct source_file file = {text, SECRET_FILE_MAX};
    struct view secret;
    struct error error;
    return read_file(reader, &file, &secret) &&
           (secret_trim(&secret, &error) || reader_fail(reader, "%s: %s", file.path, error.text)) &&
           value_text(reader, setting, arena_text(&reader->config->arena, secret), out);
}

bool value_file_text(struct reader *reader, const struct setting *setting, const char *text,
                     void *out)
{
    struct source_file file = {text, CERTIFICATE_FILE_MAX};
    struct view contents;
    return read_file(reader, &file, &contents) &&
           (!view_is_utf16(contents) ||
            reader_fail(reader, "%s: the text is UTF-16; save it as UTF-8", file.path)) &&
           value_text(reader, setting, arena_text(&reader->config->arena, view_skip_bom(contents)),
                      out);
}

static void release_keys(void *list)
{
    key_list_free(list);
    free(list);
}

bool value_public_keys(struct reader *reader, const struct setting *setting, const char *text,
                       void *out)
{
    struct key_list *list =
        arena_keep(&reader->config->arena, calloc(1, sizeof *list), release_keys);
    *(struct key_list **)out = list;
    const char *pem = NULL;
    if (!(list || reader_fail(reader, "out of memory")) ||
        !value_file_text(reader, setting, text, &pem)) {
        return false;
    }
    struct error error;
    return key_list_read(list, view_of(pem), &error) ||
           reader_fail(reader, "%s: %s", text, error.text);
}

bool value_word(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    struct view words = view_of(setting->words);
    for (unsigned value = (unsigned)setting->min; words.ptr; value++) {
        if (view_is(view_split(&words, '|'), text)) {
            *(unsigned *)out = value;
            return true;
        }
    }
    return reader_fail(reader, "'%s' is not one of %s", text, setting->words);
}
