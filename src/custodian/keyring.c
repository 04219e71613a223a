#include "keyring.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/log.h"
#include "stirvault/parcel.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>

#define LOCK_RETRY_MS 250

static struct held_key *owner_of(void *const *found)
{
    return found ? (void *)((char *)*found - offsetof(struct held_key, grant.key.id)) : NULL;
}

struct held_key *keyring_find(const struct keyring *keyring, struct view id)
{
    return id.len == sizeof(struct digest)
               ? owner_of(tfind(id.ptr, &keyring->by_id, digest_compare))
               : NULL;
}

static void free_key(struct held_key *key)
{
    if (key) {
        file_close(&key->lock);
        arena_free(&key->arena);
        free(key);
    }
}

static bool take_lock(const struct keyring *keyring, struct held_key *key)
{
    key->lock =
        token_open_key_lock(keyring->charter->audit.locks_dir, &key->grant.key.half.fingerprint);
    if (key->lock >= 0 && flock(key->lock, LOCK_SH | LOCK_NB) != 0) {
        file_close(&key->lock);
    }
    return key->lock >= 0;
}

static struct held_key *hold(const struct keyring *keyring, const struct grant *grant)
{
    const struct grant_key *given = &grant->key;
    struct held_key *key = calloc(1, sizeof *key);
    if (!key) {
        return NULL;
    }
    key->grant = *grant;
    key->lock = -1;
    if (!take_lock(keyring, key)) {
        LOG(WARNING, "key-not-held", log_text("token", keyring->charter->token.name),
            log_text("key", given->name), log_text("detail", strerror(errno)));
    }
    key->pooled = pool_add_key(
        keyring->pool, &(struct wanted_key){grant->credential, given->name, given->half,
                                            grant->allow_extractable, given->may_have_namesakes});
    if (!key->pooled) {
        free_key(key);
        return NULL;
    }
    return key;
}

bool keyring_open(struct keyring *keyring, const struct charter *charter, struct pool *pool)
{
    *keyring = (struct keyring){charter, pool, .mutex = PTHREAD_MUTEX_INITIALIZER};
    struct grant sealing = {.key = {.name = charter->token.audit_key.text, charter->audit_key},
                            .credential = TOKEN_AUDIT_KEY_OWNER};
    bool has_one = sealing.key.name && !charter->token.problem;
    keyring->audit_key = has_one ? hold(keyring, &sealing) : NULL;
    return keyring->audit_key || !has_one;
}

void keyring_close(struct keyring *keyring)
{
    for (struct held_key *key = list_take(&keyring->keys); key; key = list_take(&keyring->keys)) {
        if (!key->withdrawn) {
            tdelete(&key->grant.key.id, &keyring->by_id, digest_compare);
        }
        free_key(key);
    }
    free_key(keyring->audit_key);
}

bool keyring_begin_release(struct held_key *key, unsigned edition)
{
    key->releasing++;
    return key->edition == edition;
}

void keyring_end_release(struct held_key *key)
{
    key->releasing--;
}

/* If a release is stuck, so are we, and the supervisor ends the process. */
static void end_edition(struct held_key *key)
{
    key->edition++;
    while (key->releasing > 0) {
        clock_sleep_ms(1);
    }
}

static void withdraw(struct keyring *keyring, struct held_key *key)
{
    tdelete(&key->grant.key.id, &keyring->by_id, digest_compare);
    key->withdrawn = true;
    keyring->withdrawn++;
}

/* A key whose waiver changes must be vetted again, and a lost one is worth another look. */
static bool may_stay(const struct keyring *keyring, const struct held_key *key,
                     const struct grant *grant)
{
    return key->grant.allow_extractable == grant->allow_extractable &&
           key->grant.key.may_have_namesakes == grant->key.may_have_namesakes &&
           pool_key_standing(keyring->pool, key->pooled, NULL) != POOL_KEY_LOST;
}

/* Takes over the arena. */
static bool give(struct keyring *keyring, struct held_key *key, const struct grant *grant,
                 struct arena arena)
{
    if (key && !may_stay(keyring, key, grant)) {
        withdraw(keyring, key);
        key = NULL;
    }
    bool is_new = !key;
    key = is_new ? hold(keyring, grant) : key;
    if (!key) {
        arena_free(&arena);
        return false;
    }
    arena_free(&key->arena);
    key->arena = arena;
    key->grant = *grant;
    if (is_new) {
        list_append(&keyring->keys, &key->node);
    }
    return tsearch(&key->grant.key.id, &keyring->by_id, digest_compare) != NULL;
}

static bool carry_out(struct keyring *keyring, const struct grant_order *order)
{
    struct held_key *key = keyring_find(keyring, digest_view(&order->id));
    if (key) {
        end_edition(key);
    }
    if (!order->grant.ptr) {
        if (key) {
            withdraw(keyring, key);
            file_close(&key->lock);
        }
        return true;
    }
    struct arena arena = {0};
    struct codec codec = {.in = {arena_text(&arena, order->grant), order->grant.len}, &arena};
    struct grant grant = {0};
    if (codec.in.ptr) {
        grant_code(&codec, &grant);
    }
    if (!codec_is_whole(&codec) || !grant.credential || !grant.key.name ||
        !digest_equal(&grant.key.id, &order->id)) {
        arena_free(&arena);
        return false;
    }
    return give(keyring, key, &grant, arena);
}

bool keyring_obey(struct keyring *keyring, int parcel, struct error *error)
{
    struct arena mapping = {0};
    struct codec codec = parcel_open(parcel, &mapping);
    pthread_mutex_lock(&keyring->mutex);
    while (!codec.failed && codec.in.len > 0) {
        struct grant_order order = {0};
        grant_order_code(&codec, &order);
        codec.failed = codec.failed || !carry_out(keyring, &order);
    }
    pthread_mutex_unlock(&keyring->mutex);
    arena_free(&mapping);
    return !codec.failed || FAIL(error, "cannot take in its grants");
}

static bool is_needed(const struct keyring *keyring, const struct held_key *key)
{
    return !key->withdrawn || key->jobs > 0 || key->told[LISTENER_FRONT] != KEY_GONE ||
           key->told[LISTENER_SUPERVISOR] != KEY_GONE ||
           (!keyring->audit_key && keyring->withdrawn == keyring->keys.count);
}

void keyring_tidy(struct keyring *keyring)
{
    bool retries = clock_monotonic_ms() >= keyring->next_retry_ms;
    keyring->next_retry_ms =
        retries ? clock_monotonic_ms() + LOCK_RETRY_MS : keyring->next_retry_ms;
    pthread_mutex_lock(&keyring->mutex);
    struct held_key *next = NULL;
    for (struct held_key *key = list_first(&keyring->keys); key; key = next) {
        next = list_next(&key->node);
        if (retries && key->lock < 0 && !key->withdrawn) {
            take_lock(keyring, key);
        }
        if (!is_needed(keyring, key) && pool_remove_key(keyring->pool, key->pooled)) {
            list_remove(&keyring->keys, &key->node);
            keyring->withdrawn--;
            free_key(key);
        }
    }
    pthread_mutex_unlock(&keyring->mutex);
}

static bool may_seal(const struct keyring *keyring, const struct held_key *key)
{
    return (!key->withdrawn || keyring->withdrawn == keyring->keys.count) &&
           pool_key_standing(keyring->pool, key->pooled, NULL) != POOL_KEY_LOST;
}

struct held_key *keyring_lend_for_seal(struct keyring *keyring, size_t skip,
                                       struct public_half *half)
{
    pthread_mutex_lock(&keyring->mutex);
    struct held_key *key = keyring->audit_key ? NULL : list_first(&keyring->keys);
    while (key && (!may_seal(keyring, key) || skip-- > 0)) {
        key = list_next(&key->node);
    }
    key = keyring->audit_key && skip == 0 ? keyring->audit_key : key;
    if (key) {
        key->jobs++;
        *half = key->grant.key.half;
    }
    pthread_mutex_unlock(&keyring->mutex);
    return key;
}

bool keyring_holds(struct keyring *keyring, const struct public_half *half)
{
    pthread_mutex_lock(&keyring->mutex);
    const struct held_key *key =
        keyring->audit_key ? keyring->audit_key : list_first(&keyring->keys);
    while (key && key != keyring->audit_key &&
           (key->withdrawn ||
            memcmp(key->grant.key.half.point, half->point, sizeof half->point) != 0)) {
        key = list_next(&key->node);
    }
    pthread_mutex_unlock(&keyring->mutex);
    return key != NULL;
}
