/* What a call's PASSporTs say of it, unverified. */
#include "stirvault/identity.h"
#include "stirvault/passport.h"

static bool is_supplement(const struct identity *identity)
{
    struct jws jws;
    struct error ignored;
    json_t *header = !identity->ppt.ptr && jws_split(identity->token, &jws)
                         ? jws_decode_part(jws.header, &ignored)
                         : NULL;
    enum passport_type type = PASSPORT_BASE;
    bool is = passport_type_of_ppt(header ? json_member(header, "ppt") : identity->ppt, &type) &&
              passport_kind(type)->is_supplement;
    json_decref(header);
    return is;
}

/* Empty for a value that has no say. */
static struct view find_token(struct view value)
{
    struct identity identity;
    struct error error;
    return identity_parse(value, &identity, &error) && !is_supplement(&identity) ? identity.token
                                                                                 : view_of("");
}

struct party passport_find_last_dest(const struct call *call, struct party *orig)
{
    *orig = call->from;
    bool is_caller_named = false;
    struct claims links[CALL_IDENTITIES_MAX] = {0};
    size_t count = call->identities_count;
    struct party last = parties_at(&call->to, 0);
    for (size_t i = 0; i < count; i++) {
        links[i] = passport_peek(find_token(call->identities[i]));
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
        struct view token = find_token(call->identities[i]);
        struct claims claims = passport_peek(token);
        names_uri |= party_equal(uri, &claims.orig);
        names_number |= party_is_claimed(number, &claims.orig);
        has_compact |= view_starts_with(token, "..");
        claims_free(&claims);
    }
    return names_uri || (has_compact && !names_number);
}
