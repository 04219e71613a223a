/* `audit.warehouse`. Its files are for the commands to read, so the server never holds them. */
#include "schema.h"

#include <ctype.h>

static bool value_origin(struct reader *reader, const struct setting *setting, const char *text,
                         void *out)
{
    struct view url = view_of(text);
    url.len -= text[url.len - 1] == '/';
    return value_proxy(reader, setting, text, out) &&
           (!view_contains(url, '?') || reader_fail(reader, "must not have a query")) &&
           value_text(reader, setting, arena_text(&reader->config->arena, url), out);
}

static bool value_identifier(struct reader *reader, const struct setting *setting, const char *text,
                             void *out)
{
    return isalpha((unsigned char)text[0]) && !view_contains(view_of(text), '.') &&
                   !view_contains(view_of(text), '-')
               ? value_name(reader, setting, text, out)
               : reader_fail(reader, "must be letters, digits and '_', and start with a letter");
}

#define OWNER struct config_warehouse
static const struct setting WAREHOUSE_SETTINGS[] = {
    {ONE("url", url), .read = value_origin, .required = true},
    {ONE("node", node), .read = value_name, .required = true},
    {ONE("database", database), .read = value_identifier, .fallback = "stirvault"},
    {ONE("user", user), .read = value_name, .fallback = "default"},
    {ONE("password-file", password_file), .read = value_path},
    {ONE("tls-ca-file", tls_ca_file), .read = value_path},
    {0},
};
#undef OWNER

const struct section WAREHOUSE_SECTION = {WAREHOUSE_SETTINGS};
