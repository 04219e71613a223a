#include "stirvault/narrow.h"

#include "entry.h"

static bool set_numbers(struct limits *limits, struct number_table *table, struct arena *arena)
{
    limits->policy.numbers = entry_keep_table(arena, table);
    limits->source = (struct digest){{0}};
    return limits->policy.numbers != NULL;
}

/* The newer numbers-file is unread or unreadable, so only the configuration's own list can tell
 * what has gone. But whoever had no list at all has lost "any number", and has nothing to go back
 * to. */
static bool narrow_by_unknown(struct limits *limits, const struct limits *newer,
                              struct arena *arena)
{
    if (!limits->policy.numbers && newer->problem) {
        limits->known = false;
        return set_numbers(limits, number_table_new(), arena);
    }
    if (!limits->listed || !newer->listed) {
        return true;
    }
    const struct number_table *gone =
        entry_keep_table(arena, number_table_without(limits->listed, newer->listed));
    return gone && (number_table_is_empty(gone) ||
                    set_numbers(limits, number_table_without(limits->policy.numbers, gone), arena));
}

static bool narrow_numbers(struct limits *limits, const struct limits *newer, struct arena *arena)
{
    static const struct digest UNKNOWN;
    const struct number_table *allowed = newer->policy.numbers;
    if (!newer->known) {
        return narrow_by_unknown(limits, newer, arena);
    }
    if (!allowed || (digest_equal(&limits->source, &newer->source) &&
                     !digest_equal(&newer->source, &UNKNOWN))) {
        return true;
    }
    const struct number_table *had = limits->policy.numbers ? limits->policy.numbers : allowed;
    return set_numbers(limits, number_table_common(had, allowed), arena);
}

static bool narrow_limits(struct limits *limits, const struct limits *newer, struct arena *arena)
{
    struct policy *policy = &limits->policy;
    char attest = newer->policy.max_attest;
    if (policy->max_attest && (!attest || attest > policy->max_attest)) {
        policy->max_attest = attest; /* 'A' is the highest, and 0 is none */
    }
    policy->types &= newer->policy.types;
    if (newer->problem || limits->known) {
        limits->problem = newer->problem;
    }
    return narrow_numbers(limits, newer, arena);
}

static bool keep_names(struct names *names, struct names allowed, struct arena *arena)
{
    struct names kept = {arena_allocate(arena, names->count, sizeof *kept.items)};
    for (size_t i = 0; kept.items && i < names->count; i++) {
        if (names_have(allowed, names->items[i])) {
            kept.items[kept.count++] = names->items[i];
        }
    }
    *names = kept;
    return kept.items != NULL;
}

/* Losing some tokens is a loss; losing all is a move to others, which has not happened. */
static bool narrow_tokens(struct credential *draft, struct names allowed, struct arena *arena)
{
    bool remains = false;
    for (size_t i = 0; i < allowed.count; i++) {
        remains |= credential_key_on(draft, allowed.items[i], NULL) != NULL;
    }
    if (!remains) {
        return true;
    }
    size_t before = draft->tokens.count;
    bool ok = keep_names(&draft->tokens, allowed, arena) && credential_copy_keys(draft, arena);
    for (size_t i = 0; ok && i < draft->keys_count; i++) {
        ok = keep_names(&draft->keys[i].tokens, allowed, arena);
    }
    if (draft->tokens.count < before) {
        draft->keys_source = (struct digest){{0}};
    }
    return ok;
}

static const struct credential *narrow_with_old_keys(struct credential draft,
                                                     const struct credential *newer,
                                                     const struct credential *same)
{
    struct arena arena = {0};
    draft.allow_extractable &= newer->allow_extractable;
    const struct credential *narrowed = narrow_limits(&draft.limits, &newer->limits, &arena) &&
                                                narrow_tokens(&draft, newer->tokens, &arena)
                                            ? credential_mint(draft, same)
                                            : NULL;
    arena_free(&arena);
    return narrowed;
}

static const struct credential *stand_in(const struct credential *made,
                                         const struct credential *newer)
{
    if (made) {
        made->minted->made_of = newer->minted->serial;
    }
    return made;
}

const struct credential *narrow_credential(const struct credential *old,
                                           const struct credential *newer, const char *why)
{
    struct credential draft = *old;
    draft.keys_problem = why;
    draft.freshness = newer->freshness;
    return stand_in(narrow_with_old_keys(draft, newer, NULL), newer);
}

const struct credential *narrow_credential_limits(const struct credential *old,
                                                  const struct credential *newer)
{
    struct arena arena = {0};
    struct credential draft = *newer;
    draft.limits = old->limits;
    const struct credential *narrowed =
        narrow_limits(&draft.limits, &newer->limits, &arena) ? credential_mint(draft, NULL) : NULL;
    arena_free(&arena);
    return stand_in(narrowed, newer);
}

static const struct client *narrow_client_like(const struct client *old, const struct client *newer,
                                               const struct roster *roster,
                                               const struct client *same)
{
    struct arena arena = {0};
    struct client draft = {old->name, newer->access, old->credential, old->limits};
    draft.access.may_verify &= old->access.may_verify;
    if (old->credential && newer->credential &&
        !roster_find_credential(roster, view_of(old->credential))) {
        draft.credential = newer->credential;
    }
    const struct client *narrowed =
        narrow_limits(&draft.limits, &newer->limits, &arena) ? client_mint(draft, same) : NULL;
    arena_free(&arena);
    return narrowed;
}

const struct client *narrow_client(const struct client *old, const struct client *newer,
                                   const struct roster *roster)
{
    const struct client *made = narrow_client_like(old, newer, roster, NULL);
    if (made) {
        made->minted->made_of = newer->minted->serial;
    }
    return made;
}

struct roster *narrow_roster(const struct roster *old, const struct roster *newer)
{
    struct roster *roster =
        roster_begin(old->credentials_count, old->clients_count, old->is_open, old->revoked);
    for (size_t i = 0; roster && i < old->credentials_count; i++) {
        const struct credential *had = old->credentials[i];
        const struct credential *now = roster_find_credential(newer, view_of(had->name));
        if (now) {
            roster_add_credential(roster, now == had ? credential_hold(had)
                                                     : narrow_with_old_keys(*had, now, had));
        }
    }
    for (size_t i = 0; roster && i < old->clients_count; i++) {
        const struct client *had = old->clients[i];
        const struct client *now =
            newer->is_open ? had : roster_find_client(newer, view_of(had->name));
        if (now) {
            roster_add_client(roster, now == had ? client_hold(had)
                                                 : narrow_client_like(had, now, newer, had));
        }
    }
    return roster_close(roster);
}
