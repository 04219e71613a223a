/* What a call's PASSporTs say of it, unverified. */
#include "stirvault/identity.h"
#include "stirvault/passport.h"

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
            is_caller_named = party_is_claimed(&call->from, orig);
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

bool passport_prefers_uri(const struct call *call, const struct party *uri,
                          const struct party *number)
{
    bool names_uri = false;
    bool names_number = false;
    bool has_compact = false;
    for (size_t i = 0; i < call->identities_count; i++) {
        struct claims claims = peek(call->identities[i]);
        names_uri |= party_equal(uri, &claims.orig);
        names_number |= party_is_claimed(number, &claims.orig);
        has_compact |= view_starts_with(call->identities[i], "..");
        claims_free(&claims);
    }
    return names_uri || (has_compact && !names_number);
}
