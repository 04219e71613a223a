#include "stirvault/reason.h"

#include "stirvault/field.h"

#include "stirvault/jws.h"

#define TOKEN_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_.="
#define SIGNATURE_LEN_MAX 256

void reason_write(struct buffer *out, enum cause cause, struct view token, bool full_ppi)
{
    const struct cause_info *info = cause_info(cause);
    buffer_printf(out, "Reason: STIR ;cause=%d ;text=\"%s\"", info->code, info->reason);
    struct jws jws;
    if (!jws_split(token, &jws) || jws.signature.len == 0 ||
        jws.signature.len > SIGNATURE_LEN_MAX) {
        return;
    }
    struct view shown = full_ppi ? token : jws.signature;
    if (view_only(shown, TOKEN_CHARACTERS)) {
        buffer_printf(out, " ;ppi=\"%s%.*s\"", full_ppi ? "" : "..", VIEW_ARG(shown));
    }
}

static struct view without_name(struct view field, const char *name)
{
    struct view value = field;
    return view_is_nocase(view_trim(view_split(&value, ':')), name) && value.ptr ? value : field;
}

struct view reason_take(struct view *field)
{
    struct view rest = without_name(*field, "Reason");
    struct view whole = *field;
    struct view first = field_take(&rest, ',', NULL);
    *field = rest;
    return rest.ptr ? first : view_trim(whole);
}

static struct view signature_of(struct view token)
{
    struct jws jws;
    return jws_split(token, &jws) ? jws.signature : view_of(NULL);
}

bool reason_names(struct view reason, struct view identity)
{
    struct view rest = reason = without_name(reason, "Reason");
    struct view named = signature_of(field_parameter(reason, "ppi"));
    identity = without_name(without_name(identity, "Identity"), "y");
    return view_is_nocase(field_take(&rest, ';', NULL), "STIR") && named.len > 0 &&
           view_equal(named, signature_of(field_take(&identity, ';', NULL)));
}

int reason_code(struct view reason)
{
    int64_t code = 0;
    return view_to_int(field_parameter(reason, "cause"), &code) && code >= 100 && code <= 699
               ? (int)code
               : 0;
}
