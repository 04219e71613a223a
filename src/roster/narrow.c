#include "stirvault/narrow.h"

#include "entry.h"
#include "keys.h"

#include <string.h>

static bool set_numbers(struct limits *limits, struct number_table *table, struct arena *arena)
{
    limits->policy.numbers = entry_keep_table(arena, table);
    limits->source = (struct digest){{0}};
    return limits->policy.numbers != NULL;
}

/* Takes over `gone`, which is null for want of memory. */
static bool take_away(struct limits *limits, struct number_table *gone, struct arena *arena)
{
    return entry_keep_table(arena, gone) &&
           (number_table_is_empty(gone) ||
            set_numbers(limits, number_table_without(limits->policy.numbers, gone), arena));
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
    return !limits->listed || !newer->listed ||
           take_away(limits, number_table_without(limits->listed, newer->listed), arena);
}

static bool narrow_numbers(struct limits *limits, const struct limits *newer, struct arena *arena)
{
    static const struct digest UNKNOWN;
    struct number_table *allowed = newer->policy.numbers;
    if (!newer->known) {
        return narrow_by_unknown(limits, newer, arena);
    }
    if (!allowed || (digest_equal(&limits->source, &newer->source) &&
                     !digest_equal(&newer->source, &UNKNOWN))) {
        return true;
    }
    if (!limits->policy.numbers) {
        limits->policy.numbers = allowed;
        return true;
    }
    return take_away(limits, number_table_without(limits->policy.numbers, allowed), arena);
}

/* 'A' is the highest, and 0 is none. */
static char lower_ceiling(char a, char b)
{
    return (char)(!a || !b ? 0 : a > b ? a : b);
}

static bool narrow_limits(struct limits *limits, const struct limits *newer, struct arena *arena)
{
    struct policy *policy = &limits->policy;
    policy->max_attest = lower_ceiling(policy->max_attest, newer->policy.max_attest);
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

static bool take_name(struct credential *draft, const char *name, struct arena *arena)
{
    if (strcmp(draft->name, name) == 0) {
        return true;
    }
    draft->name = name;
    bool ok = credential_copy_keys(draft, arena);
    for (size_t i = 0; ok && i < draft->keys_count; i++) {
        ok = keys_identify(&draft->keys[i], name);
    }
    return ok;
}

static const struct credential *narrow_with_old_keys(struct credential draft,
                                                     const struct credential *newer,
                                                     const struct credential *same)
{
    struct arena arena = {0};
    draft.allow_extractable &= newer->allow_extractable;
    const struct credential *narrowed =
        take_name(&draft, newer->name, &arena) &&
                narrow_limits(&draft.limits, &newer->limits, &arena) &&
                brands_narrow(&draft.brands, &newer->brands, &arena) &&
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

/* To a client with no list of numbers, no caller is unlisted. */
static char narrow_unlisted(const struct client *old, const struct client *newer)
{
    if (!old->limits.policy.numbers) {
        return newer->access.unlisted_attest;
    }
    if (!newer->limits.policy.numbers) {
        return old->access.unlisted_attest;
    }
    return lower_ceiling(old->access.unlisted_attest, newer->access.unlisted_attest);
}

static const struct client *narrow_client_like(const struct client *old, const struct client *newer,
                                               const struct client *same)
{
    struct arena arena = {0};
    struct client draft = {newer->name, newer->access, newer->credential, old->limits};
    const struct client_access *had = &old->access;
    draft.access.may_verify &= had->may_verify;
    draft.access.accepts_delegates &= had->accepts_delegates || !old->limits.policy.numbers;
    draft.access.unlisted_attest = narrow_unlisted(old, newer);
    if (had->rate_limit &&
        (!draft.access.rate_limit || had->rate_limit < draft.access.rate_limit)) {
        draft.access.rate_limit = had->rate_limit;
        draft.access.rate_burst = had->rate_burst;
    }
    const struct client *narrowed =
        narrow_limits(&draft.limits, &newer->limits, &arena) ? client_mint(draft, same) : NULL;
    arena_free(&arena);
    return narrowed;
}

const struct client *narrow_client(const struct client *old, const struct client *newer)
{
    const struct client *made = narrow_client_like(old, newer, NULL);
    if (made) {
        made->minted->made_of = newer->minted->serial;
    }
    return made;
}

static bool same_text(const char *a, const char *b)
{
    return !a == !b && view_is(view_of(a), b);
}

static bool has_same_key(const struct credential *a, const struct credential *b)
{
    return !a->store_dir && !b->store_dir && same_text(a->fixed_key, b->fixed_key) &&
           same_text(a->fixed_x5u, b->fixed_x5u);
}

/* The one of that name; or else one whose own name has gone, and which has the same key. */
static const struct credential *find_former_credential(const struct credential *now,
                                                       const struct roster *old,
                                                       const struct roster *newer)
{
    const struct credential *found = roster_find_credential(old, view_of(now->name));
    for (size_t i = 0; !found && i < old->credentials_count; i++) {
        const struct credential *had = old->credentials[i];
        found = has_same_key(had, now) && !roster_find_credential(newer, view_of(had->name)) ? had
                                                                                             : NULL;
    }
    return found;
}

static bool has_same_conditions(const struct client_access *a, const struct client_access *b)
{
    return a->has_bearer == b->has_bearer && digest_equal(&a->bearer, &b->bearer) &&
           same_text(a->certificate_name, b->certificate_name) && same_text(a->trunk, b->trunk) &&
           a->addresses_count == b->addresses_count &&
           (a->addresses_count == 0 ||
            memcmp(a->addresses, b->addresses, a->addresses_count * sizeof *a->addresses) == 0);
}

/* Likewise. A new certificate-name is meant for a client-ca that may not be in force. */
static const struct client *find_former_client(const struct client *now, const struct roster *old,
                                               const struct roster *newer)
{
    const struct client *found = roster_find_client(old, view_of(now->name));
    for (size_t i = 0; !found && i < old->clients_count; i++) {
        const struct client *had = old->clients[i];
        found = has_same_conditions(&had->access, &now->access) &&
                        !roster_find_client(newer, view_of(had->name))
                    ? had
                    : NULL;
    }
    const char *name = now->access.certificate_name;
    return found && !found->is_waiting && (!name || same_text(name, found->access.certificate_name))
               ? found
               : NULL;
}

static void narrow_clients(struct roster *roster, const struct roster *old,
                           const struct roster *newer)
{
    static const struct client ANYONE = {.access.may_verify = true,
                                         .limits = {{'A', .types = ~0U}, .known = true}};
    for (size_t i = 0; newer->is_open && i < old->clients_count; i++) {
        roster_add_client(roster, client_hold(old->clients[i]));
    }
    for (size_t i = 0; i < newer->clients_count; i++) {
        const struct client *now = newer->clients[i];
        const struct client *had = old->is_open ? NULL : find_former_client(now, old, newer);
        if (had || old->is_open) {
            roster_add_client(roster, now == had
                                          ? client_hold(had)
                                          : narrow_client_like(had ? had : &ANYONE, now, had));
        } else {
            struct client waiting = {now->name, now->access, .limits.known = true,
                                     .is_waiting = true};
            roster_add_client(roster, client_mint(waiting, NULL));
        }
    }
}

struct roster *narrow_roster(const struct roster *old, const struct roster *newer)
{
    struct roster *roster =
        roster_begin(newer->credentials_count, old->clients_count + newer->clients_count,
                     old->is_open && newer->is_open, old->revoked);
    for (size_t i = 0; roster && i < newer->credentials_count; i++) {
        const struct credential *now = newer->credentials[i];
        const struct credential *had = find_former_credential(now, old, newer);
        if (had) {
            roster_add_credential(roster, now == had ? credential_hold(had)
                                                     : narrow_with_old_keys(*had, now, had));
        }
    }
    if (roster) {
        narrow_clients(roster, old, newer);
        roster->do_not_originate = dno_narrow(&old->do_not_originate, &newer->do_not_originate);
    }
    return roster_close(roster);
}
