/* From a configuration, and the files that its credentials and clients name, to a roster. */
#include "brands_load.h"
#include "dno_load.h"
#include "entry.h"
#include "keys.h"
#include "numbers_source.h"

#include "stirvault/file.h"
#include "stirvault/number_list.h"
#include "stirvault/store.h"

#include <string.h>

#define NUMBERS_FILE_MAX (512 * 1024 * 1024)

struct loading {
    const struct config *config;
    enum roster_depth depth;
    const struct roster *previous;
};

/* The numbers of one entry, on their way in. */
struct numbers {
    const char *path;
    const struct dial_plan *plan;
    const struct limits *previous; /* null unless it has numbers that are known */
    uint64_t previous_stamp;
    uint64_t stamp; /* for the new entry */
};

static bool parse_numbers(struct limits *limits, const struct numbers *numbers, struct view text,
                          struct arena *arena, struct error *error)
{
    struct digest of_text;
    error_set(error, "out of memory");
    if (!digest_compute(text, &of_text) ||
        !numbers_digest(numbers->plan, limits->listed, digest_view(&of_text), &limits->source)) {
        return false;
    }
    if (numbers->previous && digest_equal(&numbers->previous->source, &limits->source)) {
        limits->policy.numbers = numbers->previous->policy.numbers;
        return true;
    }
    struct number_table *table = entry_keep_table(arena, number_table_new());
    if (!table || !number_table_insert_all(table, limits->listed) ||
        !number_table_add_file(table, text, numbers->plan, error)) {
        return false;
    }
    number_table_close(table);
    limits->policy.numbers = table;
    return true;
}

/* This and the next are false only without memory. */
static bool read_numbers(struct limits *limits, struct numbers *numbers, struct arena *arena)
{
    struct buffer text = {0};
    struct error error;
    limits->known = file_read_regular(numbers->path, NUMBERS_FILE_MAX, &text, &error) &&
                    (parse_numbers(limits, numbers, buffer_view(&text), arena, &error) ||
                     FAIL_IN(&error, "%s", numbers->path));
    buffer_free(&text);
    if (!limits->known) {
        numbers->stamp = 0;
        limits->source = (struct digest){{0}};
        limits->problem = arena_text(arena, view_of(error.text));
    }
    return limits->known || limits->problem;
}

static bool read_limits(struct limits *limits, const struct config_limits *given,
                        enum roster_depth depth, struct numbers *numbers, struct arena *arena)
{
    *limits = (struct limits){given->policy, .known = !given->numbers_file};
    if (limits->known) {
        return true;
    }
    struct number_table *none = entry_keep_table(arena, number_table_new());
    limits->listed = given->policy.numbers ? given->policy.numbers : none;
    limits->policy.numbers = none;
    if (!none || depth == ROSTER_OUTLINE || depth == ROSTER_KEYS) {
        return none != NULL;
    }
    bool is_small = false;
    numbers->stamp = numbers_stamp(numbers->path, numbers->plan, limits->listed, &is_small);
    bool is_unchanged =
        numbers->previous && numbers->stamp != 0 && numbers->stamp == numbers->previous_stamp;
    if (depth == ROSTER_QUICK && (is_unchanged || !is_small)) {
        return true;
    }
    if (is_unchanged) {
        limits->policy.numbers = numbers->previous->policy.numbers;
        limits->source = numbers->previous->source;
        limits->known = true;
        return true;
    }
    return read_numbers(limits, numbers, arena);
}

/* `previous` and `minted` are one entry's, or both null. */
static struct numbers numbers_of(const struct loading *loading, const struct config_limits *given,
                                 const struct limits *previous, struct minted *minted)
{
    return (struct numbers){given->numbers_file, &loading->config->numbers,
                            previous && previous->known ? previous : NULL,
                            minted ? minted->numbers_stamp : 0};
}

static bool clashes(const struct roster_key *key, const struct roster_key *other)
{
    return !digest_equal(&key->leaf, &other->leaf) && strcmp(key->x5u, other->x5u) == 0;
}

static bool is_incumbent(const struct roster *previous, const struct roster_key *key)
{
    size_t index = 0;
    const struct roster_key *serving = roster_find_x5u(previous, view_of(key->x5u), &index);
    return serving && !clashes(key, serving);
}

static const struct roster_key *find_clash(const struct credential *credential,
                                           const struct roster_key *key)
{
    for (size_t i = 0; i < credential->keys_count; i++) {
        if (clashes(key, &credential->keys[i])) {
            return &credential->keys[i];
        }
    }
    return NULL;
}

/* A URL serves one chain, so it cannot stand for two certificates. The one that it has stood for so
 * far keeps it, and else the one that comes first in the file. */
static bool check_x5us(const struct credential *credential, const struct credential *const *all,
                       size_t count, const struct roster *previous, struct error *error)
{
    for (const struct roster_key *key = credential->keys;
         key < credential->keys + credential->keys_count; key++) {
        bool is_earlier = true;
        for (size_t i = is_incumbent(previous, key) ? count : 0; i < count; i++) {
            bool is_itself = strcmp(all[i]->name, credential->name) == 0;
            const struct roster_key *other = is_itself ? NULL : find_clash(all[i], key);
            is_earlier &= !is_itself;
            if (other && (is_earlier || is_incumbent(previous, other))) {
                return FAIL(error,
                            "x5u: the credential '%s' has this URL too, with another "
                            "certificate",
                            all[i]->name);
            }
        }
    }
    return true;
}

/* Takes over the credential. */
static const struct credential *settle_x5us(const struct credential *credential,
                                            const struct credential *const *all, size_t count,
                                            const struct roster *previous)
{
    struct error error;
    if (!credential || check_x5us(credential, all, count, previous, &error)) {
        return credential;
    }
    struct arena arena = {0};
    struct credential draft = *credential;
    const struct credential *refused =
        keys_refuse(&draft, &error, &arena)
            ? credential_mint(draft, roster_find_credential(previous, view_of(draft.name)))
            : NULL;
    arena_free(&arena);
    credential_release(credential);
    return refused;
}

static const struct credential *load_credential(const struct loading *loading,
                                                const struct config_credential *given)
{
    const struct credential *previous =
        roster_find_credential(loading->previous, view_of(given->name));
    struct arena arena = {0};
    struct credential draft = {
        .name = given->name,
        .tokens = {arena_allocate(&arena, given->tokens_count, sizeof(char *)),
                   given->tokens_count},
        .brands = given->brands,
        .freshness = loading->config->api.freshness,
        .allow_extractable = given->allow_extractable,
        .store_dir = given->store_dir,
        .fixed_key = given->key.text,
        .fixed_certificate = given->certificate_file,
        .fixed_x5u = given->x5u,
    };
    for (size_t i = 0; draft.tokens.items && i < given->tokens_count; i++) {
        draft.tokens.items[i] = given->tokens[i]->name;
    }
    struct numbers numbers =
        numbers_of(loading, &given->limits, previous ? &previous->limits : NULL,
                   previous ? previous->minted : NULL);
    bool ok = draft.tokens.items &&
              (loading->depth < ROSTER_KEYS || keys_read(&draft, previous, &arena)) &&
              (loading->depth < ROSTER_WHOLE ||
               brands_load(&draft.brands, previous ? &previous->brands : NULL, &arena)) &&
              read_limits(&draft.limits, &given->limits, loading->depth, &numbers, &arena);
    const struct credential *credential = ok ? credential_mint(draft, previous) : NULL;
    if (credential && loading->depth == ROSTER_WHOLE) {
        credential->minted->numbers_stamp = numbers.stamp;
    }
    arena_free(&arena);
    return credential;
}

static const struct client *load_client(const struct loading *loading,
                                        const struct config_client *given)
{
    const struct client *previous = roster_find_client(loading->previous, view_of(given->name));
    struct arena arena = {0};
    struct client draft = {given->name, given->access, given->credential};
    struct numbers numbers =
        numbers_of(loading, &given->limits, previous ? &previous->limits : NULL,
                   previous ? previous->minted : NULL);
    numbers.plan = given->access.has_plan ? &given->access.plan : numbers.plan;
    const struct client *client =
        read_limits(&draft.limits, &given->limits, loading->depth, &numbers, &arena)
            ? client_mint(draft, previous)
            : NULL;
    if (client && loading->depth == ROSTER_WHOLE) {
        client->minted->numbers_stamp = numbers.stamp;
    }
    arena_free(&arena);
    return client;
}

struct roster *roster_load(const struct config *config, enum roster_depth depth,
                           const struct roster *previous, struct view revoked)
{
    struct loading loading = {config, depth, previous};
    struct roster *roster =
        roster_begin(config->credentials_count, config->clients_count, !config->clients, revoked);
    for (size_t i = 0; roster && i < config->credentials_count; i++) {
        roster_add_credential(roster, load_credential(&loading, &config->credentials[i]));
    }
    for (size_t i = 0; roster && !roster->failed && i < roster->credentials_count; i++) {
        const struct credential *settled =
            settle_x5us(credential_hold(roster->credentials[i]), roster->credentials,
                        roster->credentials_count, previous);
        roster->failed = !settled;
        if (settled) {
            credential_release(roster->credentials[i]);
            roster->credentials[i] = settled;
        }
    }
    for (size_t i = 0; roster && i < config->clients_count; i++) {
        roster_add_client(roster, load_client(&loading, &config->clients[i]));
    }
    if (roster) {
        roster->do_not_originate =
            dno_load(config, depth, previous ? &previous->do_not_originate : NULL);
    }
    return roster_close(roster);
}

struct roster *roster_read(const struct config *config, enum roster_depth depth,
                           struct error *error)
{
    struct revocations revocations = {0};
    revocations_scan(&revocations, config->stores_dir, NULL);
    struct roster *roster =
        revocations.identities.failed
            ? NULL
            : roster_load(config, depth, NULL, buffer_view(&revocations.identities));
    revocations_free(&revocations);
    error_set(error, "out of memory");
    return roster;
}

const struct credential *roster_reread_keys(const struct roster *roster,
                                            const struct credential *credential)
{
    struct arena arena = {0};
    struct credential draft = *credential;
    const struct credential *anew =
        keys_read(&draft, credential, &arena) ? credential_mint(draft, credential) : NULL;
    arena_free(&arena);
    return settle_x5us(anew, roster->credentials, roster->credentials_count, roster);
}
