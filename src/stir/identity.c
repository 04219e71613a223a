#include "stirvault/identity.h"
#include "stirvault/tolerance.h"

#include "stirvault/field.h"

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
        identity->info_bracketed = field_unwrap(&value, '<', '>');
    } else if (field_unwrap(&value, '"', '"')) {
        identity->tolerated |= TOLERATED_QUOTED_PARAMETER;
    }
    *slot = value;
    return true;
}

bool identity_parse(struct view text, struct identity *identity, struct error *error)
{
    *identity = (struct identity){.token = view_trim(view_split(&text, ';'))};
    while (text.len > 0) {
        bool unclosed = false;
        struct view parameter = field_take(&text, ';', &unclosed);
        if (unclosed) {
            return FAIL(error, "a quoted parameter is not closed");
        }
        if (!take_parameter(parameter, identity, error)) {
            return false;
        }
    }
    identity->tolerated |= (identity->alg.ptr ? 0U : TOLERATED_NO_ALG_PARAMETER) |
                           (identity->ppt.ptr ? 0U : TOLERATED_NO_PPT_PARAMETER);
    return true;
}

void identity_write_parameters(struct buffer *out, const char *x5u, const char *ppt, bool quote_ppt)
{
    buffer_add_text(out, ";info=<");
    buffer_add_text(out, x5u);
    buffer_add_text(out, ">;alg=ES256");
    if (ppt) {
        buffer_add_text(out, quote_ppt ? ";ppt=\"" : ";ppt=");
        buffer_add_text(out, ppt);
        buffer_add_text(out, quote_ppt ? "\"" : "");
    }
}
