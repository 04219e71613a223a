/* The PASSporT of one diversion, RFC 8946. The verifier joins them into chains. */
#include "claims.h"

#include "stirvault/identity.h"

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

static void leave_out(struct buffer *out, const struct claims *claims)
{
    (void)out, (void)claims;
}

static const struct claim DIV = {"div", read_div, write_div};
static const struct claim OPT = {"opt", refuse_opt, leave_out, .optional = true};

const struct passport_kind KIND_DIV = {
    .name = "div",
    .ppt = "div",
    .claims = {&CLAIM_DEST, &DIV, &CLAIM_IAT, &OPT, &CLAIM_ORIG},
};

static struct claims peek(struct view value)
{
    struct identity identity;
    struct error error;
    return passport_peek(identity_parse(value, &identity, &error) ? identity.token : view_of(""));
}

struct party passport_find_last_dest(const struct call *call, struct party *orig)
{
    *orig = call->from;
    bool is_caller_named = false;
    struct claims links[CALL_IDENTITIES_MAX] = {0};
    size_t count = call->identities_count;
    struct party last = parties_at(&call->to, 0);
    for (size_t i = 0; i < count; i++) {
        links[i] = peek(call->identities[i]);
        if (!is_caller_named && links[i].type != PASSPORT_DIV && party_text(&links[i].orig)[0]) {
            *orig = links[i].orig;
            is_caller_named = party_equal(orig, &call->from);
        }
        /* Someone may have rewritten To. */
        if (links[i].type != PASSPORT_DIV && parties_count(&links[i].dest) == 1) {
            last = parties_at(&links[i].dest, 0);
        }
    }
    for (size_t turn = 0; turn < count * count; turn++) {
        struct claims *link = &links[turn % count];
        if (link->type == PASSPORT_DIV && party_equal(&link->div, &last) &&
            parties_count(&link->dest) > 0) {
            last = parties_at(&link->dest, 0);
            parties_free(&link->dest);
        }
    }
    for (size_t i = 0; i < count; i++) {
        claims_free(&links[i]);
    }
    return last;
}
