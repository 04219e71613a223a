#include "entry.h"

#include <stdlib.h>
#include <string.h>

bool names_have(struct names names, const char *name)
{
    for (size_t i = 0; i < names.count; i++) {
        if (strcmp(names.items[i], name) == 0) {
            return true;
        }
    }
    return false;
}

const char *credential_refusal(const struct credential *credential)
{
    return credential->keys_problem ? credential->keys_problem : credential->limits.problem;
}

const char *credential_problem(const struct credential *credential)
{
    const char *refusal = credential_refusal(credential);
    return refusal ? refusal : brands_problem(&credential->brands);
}

const char *credential_key_flaw(const struct credential *credential, const struct roster_key *key)
{
    return credential->limits.policy.types & POLICY_TYPE(PASSPORT_SHAKEN) ? key->shaken_flaw
                                                                          : key->other_flaw;
}

const struct roster_key *credential_key_on(const struct credential *credential, const char *token,
                                           const struct digest *id)
{
    for (size_t i = 0; i < credential->keys_count; i++) {
        const struct roster_key *key = &credential->keys[i];
        if (names_have(key->tokens, token) && (!id || digest_equal(id, &key->grant.id))) {
            return key;
        }
    }
    return NULL;
}

static void names_code(struct codec *codec, struct names *names)
{
    names->items = codec_array(codec, names->items, &names->count, sizeof *names->items);
    for (size_t i = 0; i < names->count; i++) {
        codec_text(codec, &names->items[i]);
    }
}

/* By value, since what a draft borrows may be another thread's to read. */
static struct roster_key key_code(struct codec *codec, struct roster_key key)
{
    grant_key_code(codec, &key.grant);
    names_code(codec, &key.tokens);
    codec_text(codec, &key.x5u);
    codec_view(codec, &key.chain);
    CODEC_VALUE(codec, key.leaf);
    key.marks = codec_array(codec, key.marks, &key.marks_count, sizeof *key.marks);
    for (size_t i = 0; i < key.marks_count; i++) {
        codec_view(codec, &key.marks[i].issuer);
        codec_view(codec, &key.marks[i].serial);
        codec_text(codec, &key.marks[i].subject);
    }
    CODEC_VALUE(codec, key.spc);
    codec_text(codec, &key.shaken_flaw);
    codec_text(codec, &key.other_flaw);
    return key;
}

static void limits_code(struct codec *codec, struct limits *limits)
{
    policy_code(codec, &limits->policy);
    CODEC_VALUE(codec, limits->known);
    codec_text(codec, &limits->problem);
    number_table_code(codec, &limits->listed);
    CODEC_VALUE(codec, limits->source);
}

static void credential_code(struct codec *codec, void *entry)
{
    struct credential *credential = entry;
    codec_text(codec, &credential->name);
    names_code(codec, &credential->tokens);
    limits_code(codec, &credential->limits);
    brands_code(codec, &credential->brands);
    CODEC_VALUE(codec, credential->freshness);
    CODEC_VALUE(codec, credential->allow_extractable);
    codec_text(codec, &credential->store_dir);
    CODEC_VALUE(codec, credential->store_stamp);
    codec_text(codec, &credential->fixed_key);
    codec_text(codec, &credential->fixed_certificate);
    codec_text(codec, &credential->fixed_x5u);
    credential->keys =
        codec_array(codec, credential->keys, &credential->keys_count, sizeof *credential->keys);
    for (size_t i = 0; i < credential->keys_count; i++) {
        struct roster_key key = key_code(codec, credential->keys[i]);
        if (!codec->out) {
            credential->keys[i] = key;
        }
    }
    CODEC_VALUE(codec, credential->has_keys);
    CODEC_VALUE(codec, credential->has_had_store);
    codec_text(codec, &credential->keys_problem);
    CODEC_VALUE(codec, credential->has_revoked_key);
    CODEC_VALUE(codec, credential->keys_source);
}

static void plan_code(struct codec *codec, struct dial_plan *plan)
{
    codec_text(codec, &plan->country_code);
    codec_text(codec, &plan->trunk_prefix);
    plan->national_lengths =
        codec_array(codec, plan->national_lengths, &plan->national_lengths_count, sizeof(int64_t));
    codec_bytes(codec, plan->national_lengths, plan->national_lengths_count * sizeof(int64_t));
    codec_texts(codec, &plan->international_prefixes, &plan->international_prefixes_count);
    codec_texts(codec, &plan->strip_prefixes, &plan->strip_prefixes_count);
}

static void client_code(struct codec *codec, void *entry)
{
    struct client *client = entry;
    struct client_access *access = &client->access;
    codec_text(codec, &client->name);
    access->addresses =
        codec_array(codec, access->addresses, &access->addresses_count, sizeof *access->addresses);
    codec_bytes(codec, access->addresses, access->addresses_count * sizeof *access->addresses);
    CODEC_VALUE(codec, access->has_bearer);
    CODEC_VALUE(codec, access->bearer);
    codec_text(codec, &access->certificate_name);
    codec_text(codec, &access->trunk);
    CODEC_VALUE(codec, access->may_verify);
    CODEC_VALUE(codec, access->rate_limit);
    CODEC_VALUE(codec, access->rate_burst);
    CODEC_VALUE(codec, access->dialect);
    CODEC_VALUE(codec, access->has_plan);
    plan_code(codec, &access->plan);
    CODEC_VALUE(codec, access->unlisted_attest);
    CODEC_VALUE(codec, access->lowers_attest);
    CODEC_VALUE(codec, access->accepts_delegates);
    CODEC_VALUE(codec, access->signed_calls);
    CODEC_VALUE(codec, access->marks);
    CODEC_VALUE(codec, access->redirect);
    codec_text(codec, &client->credential);
    limits_code(codec, &client->limits);
    CODEC_VALUE(codec, client->is_waiting);
}

static void release(struct minted *minted)
{
    if (minted && atomic_fetch_sub(&minted->holders, 1) == 1) {
        arena_free(&minted->arena);
        free(minted);
    }
}

typedef void entry_code(struct codec *codec, void *entry);

/* Takes over `bytes`, and returns the entry that they describe. */
static void *read_entry(struct buffer *bytes, entry_code *code, size_t size, struct minted **made)
{
    static atomic_uint_fast64_t serials;
    struct minted *minted = calloc(1, sizeof *minted);
    if (!minted) {
        buffer_free(bytes);
        return NULL;
    }
    atomic_init(&minted->holders, 1);
    minted->serial = atomic_fetch_add(&serials, 1) + 1;
    minted->bytes = arena_take(&minted->arena, bytes);
    struct codec codec = {.in = minted->bytes, .arena = &minted->arena};
    void *entry = arena_allocate(&minted->arena, 1, size);
    if (entry) {
        code(&codec, entry);
    }
    if (!entry || !codec_is_whole(&codec)) {
        release(minted);
        return NULL;
    }
    *made = minted;
    return entry;
}

static const struct credential *read_credential(struct buffer *bytes)
{
    struct minted *minted = NULL;
    struct credential *credential = read_entry(bytes, credential_code, sizeof *credential, &minted);
    if (credential) {
        credential->minted = minted;
    }
    return credential;
}

static const struct client *read_client(struct buffer *bytes)
{
    struct minted *minted = NULL;
    struct client *client = read_entry(bytes, client_code, sizeof *client, &minted);
    if (client) {
        client->minted = minted;
    }
    return client;
}

/* Both are copies, for the codec's sake. */
static bool is_same(entry_code *code, void *draft, void *other)
{
    struct buffer left = {0};
    struct buffer right = {0};
    code(&(struct codec){.out = &left, .compares = true}, draft);
    code(&(struct codec){.out = &right, .compares = true}, other);
    bool same =
        !left.failed && !right.failed && view_equal(buffer_view(&left), buffer_view(&right));
    buffer_free(&left);
    buffer_free(&right);
    return same;
}

const struct credential *credential_mint(struct credential draft, const struct credential *same)
{
    struct credential other = same ? *same : draft;
    if (same && is_same(credential_code, &draft, &other)) {
        return credential_hold(same);
    }
    struct buffer bytes = {0};
    credential_code(&(struct codec){.out = &bytes}, &draft);
    return read_credential(&bytes);
}

const struct client *client_mint(struct client draft, const struct client *same)
{
    struct client other = same ? *same : draft;
    if (same && is_same(client_code, &draft, &other)) {
        return client_hold(same);
    }
    struct buffer bytes = {0};
    client_code(&(struct codec){.out = &bytes}, &draft);
    return read_client(&bytes);
}

const struct credential *credential_unpack(struct view bytes)
{
    struct buffer copy = {0};
    buffer_add(&copy, bytes);
    return read_credential(&copy);
}

const struct client *client_unpack(struct view bytes)
{
    struct buffer copy = {0};
    buffer_add(&copy, bytes);
    return read_client(&copy);
}

const struct credential *credential_hold(const struct credential *credential)
{
    atomic_fetch_add(&credential->minted->holders, 1);
    return credential;
}

const struct client *client_hold(const struct client *client)
{
    atomic_fetch_add(&client->minted->holders, 1);
    return client;
}

void credential_release(const struct credential *credential)
{
    release(credential ? credential->minted : NULL);
}

void client_release(const struct client *client)
{
    release(client ? client->minted : NULL);
}

bool credential_copy_keys(struct credential *draft, struct arena *arena)
{
    struct roster_key *keys = arena_allocate(arena, draft->keys_count, sizeof *keys);
    for (size_t i = 0; keys && i < draft->keys_count; i++) {
        keys[i] = draft->keys[i];
    }
    draft->keys = keys ? keys : draft->keys;
    return keys != NULL;
}

static void release_table(void *table)
{
    number_table_free(table);
}

struct number_table *entry_keep_table(struct arena *arena, struct number_table *table)
{
    return arena_keep(arena, table, release_table);
}
