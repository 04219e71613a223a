/* The PASSporT of one diversion, RFC 8946. The verifier joins them into chains. */
#include "claims.h"

#define HISTORY_INDEX_MAX 64

static bool read_div(const json_t *value, struct reading *reading)
{
    struct claims *claims = reading->claims;
    if (!party_from_json(value, &reading->rules, &claims->div, reading->error)) {
        return false;
    }
    if (reading->is_received) {
        return true;
    }
    const json_t *given = json_object_get(value, "hi");
    struct view index = claims->history_index = json_view(given);
    if (given && !json_is_null(given) &&
        (index.len == 0 || index.len > HISTORY_INDEX_MAX || !view_only(index, "0123456789."))) {
        return FAIL(reading->error, "'hi' must be a History-Info index, such as 1.2");
    }
    return !parties_hold(&claims->dest, &claims->div) ||
           FAIL(reading->error, "is the new destination too, so the call is not diverted");
}

static void write_div(struct buffer *out, const struct claims *claims)
{
    buffer_add_text(out, "{");
    if (claims->history_index.ptr) {
        buffer_add_text(out, "\"hi\":");
        json_write_text(out, claims->history_index);
        buffer_add_text(out, ",");
    }
    party_write_member(out, &claims->div);
    buffer_add_text(out, "}");
}

static bool refuse_opt(const json_t *value, struct reading *reading)
{
    (void)value;
    return FAIL(reading->error, "belongs only in div-o, which is not supported");
}

static bool describe(const struct claims *claims, enum audience audience, json_t *object)
{
    return audience == FOR_RESULT ||
           json_object_set_new(object, "div", party_to_json(&claims->div)) == 0;
}

static const struct claim DIV = {"div", read_div, write_div, .is_exclusive = true};
static const struct claim OPT = {"opt", refuse_opt, .optional = true};

const struct passport_kind KIND_DIV = {
    .name = "div",
    .ppt = "div",
    .claims = {&CLAIM_DEST, &DIV, &CLAIM_IAT, &OPT, &CLAIM_ORIG},
    .privilege = "sign a diversion",
    .signers_setting = "div-spcs",
    .describe = describe,
};
