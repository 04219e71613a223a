#include "stirvault/identity.h"
#include "stirvault/tolerance.h"

/* The length of the parameter that `text` opens with: up to a ";" outside quotes and angle
 * brackets, since a URI may hold one. False if a quote stays open. */
static bool measure_parameter(struct view text, size_t *len)
{
    char closer = '\0';
    size_t at = 0;
    for (; at < text.len && (closer || text.ptr[at] != ';'); at++) {
        char character = text.ptr[at];
        if (closer == '"' && character == '\\' && at + 1 < text.len) {
            at++;
        } else if (closer && character == closer) {
            closer = '\0';
        } else if (!closer && (character == '"' || character == '<')) {
            closer = character == '"' ? '"' : '>';
        }
    }
    *len = at;
    return closer != '"';
}

static bool unwrap(struct view *value, char opener, char closer)
{
    if (value->len < 2 || value->ptr[0] != opener || value->ptr[value->len - 1] != closer) {
        return false;
    }
    *value = (struct view){value->ptr + 1, value->len - 2};
    return true;
}

static bool take_parameter(struct view parameter, struct identity *identity, struct error *error)
{
    struct view name = view_trim(view_split(&parameter, '='));
    struct view value = parameter.ptr ? view_trim(parameter) : view_of("");
    struct view *slot = view_is_nocase(name, "info")  ? &identity->info
                        : view_is_nocase(name, "alg") ? &identity->alg
                        : view_is_nocase(name, "ppt") ? &identity->ppt
                                                      : NULL;
    if (!slot) {
        identity->tolerated |= name.len > 0 ? TOLERATED_UNKNOWN_PARAMETER : 0U;
        return true;
    }
    if (slot->ptr) {
        return FAIL(error, "the '%.*s' parameter is repeated", VIEW_ARG(name));
    }
    if (slot == &identity->info) {
        identity->info_bracketed = unwrap(&value, '<', '>');
    } else if (unwrap(&value, '"', '"')) {
        identity->tolerated |= TOLERATED_QUOTED_PARAMETER;
    }
    *slot = value;
    return true;
}

bool identity_parse(struct view text, struct identity *identity, struct error *error)
{
    *identity = (struct identity){.token = view_trim(view_split(&text, ';'))};
    while (text.len > 0) {
        size_t len = 0;
        if (!measure_parameter(text, &len)) {
            return FAIL(error, "a quoted parameter is not closed");
        }
        if (!take_parameter((struct view){text.ptr, len}, identity, error)) {
            return false;
        }
        text = view_skip(text, len + 1);
    }
    identity->tolerated |= (identity->alg.ptr ? 0U : TOLERATED_NO_ALG_PARAMETER) |
                           (identity->ppt.ptr ? 0U : TOLERATED_NO_PPT_PARAMETER);
    return true;
}

void identity_write_parameters(struct buffer *out, const char *x5u, const char *ppt, bool quote_ppt)
{
    const char *quote = quote_ppt ? "\"" : "";
    buffer_printf(out, ";info=<%s>;alg=ES256;ppt=%s%s%s", x5u, quote, ppt, quote);
}
