/* The base PASSporT of RFC 8225, whose claims the other types share. */
#include "claims.h"

#include "stirvault/clock.h"
#include "stirvault/tolerance.h"

#include <inttypes.h>

static bool read_dest(const json_t *value, struct reading *reading)
{
    return parties_from_json(value, &reading->rules, &reading->claims->dest, reading->error);
}

static void write_dest(struct buffer *out, const struct claims *claims)
{
    parties_write(out, &claims->dest);
}

/* RFC 7519's NumericDate may have a fraction, which is dropped. */
static bool read_iat(const json_t *value, struct reading *reading)
{
    struct claims *claims = reading->claims;
    struct view fraction = json_view(value);
    if (reading->is_received && view_to_int(view_split(&fraction, '.'), &claims->iat) &&
        view_only(fraction, "0123456789")) {
        claims->tolerated |= TOLERATED_TEXT_IAT;
        return true;
    }
    double real = json_real_value(value);
    if (json_is_real(value) && real >= 0 && real <= (double)CLOCK_UNIX_MAX) {
        claims->iat = (int64_t)real;
        claims->tolerated |= TOLERATED_FRACTIONAL_IAT;
        return true;
    }
    claims->iat = json_integer_value(value);
    return json_is_integer(value) || FAIL(reading->error, "must be a number of seconds since 1970");
}

static void write_iat(struct buffer *out, const struct claims *claims)
{
    buffer_printf(out, "%" PRId64, claims->iat);
}

static bool read_orig(const json_t *value, struct reading *reading)
{
    struct claims *claims = reading->claims;
    return party_from_json(value, &reading->rules, &claims->orig, reading->error) &&
           (claims->type != PASSPORT_SHAKEN || party_is_number(&claims->orig) ||
            FAIL(reading->error, "SHAKEN needs a telephone number, not a URI"));
}

static void write_orig(struct buffer *out, const struct claims *claims)
{
    buffer_add_text(out, "{");
    party_write_member(out, &claims->orig);
    buffer_add_text(out, "}");
}

const struct claim CLAIM_DEST = {"dest", read_dest, write_dest};
const struct claim CLAIM_IAT = {"iat", read_iat, write_iat};
const struct claim CLAIM_ORIG = {"orig", read_orig, write_orig};

const struct passport_kind KIND_BASE = {
    .name = "base",
    .may_be_delegated = true,
    .claims = {&CLAIM_DEST, &CLAIM_IAT, &CLAIM_MKY, &CLAIM_ORIG},
    .vouches_for_caller = true,
    .has_compact_form = true,
    .check = mky_check,
};
