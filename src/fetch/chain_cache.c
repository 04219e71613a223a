#include "chain_fetch.h"
#include "chain_file.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"
#include "stirvault/thread.h"

#include <ctype.h>
#include <stdlib.h>

#define DEADLINE_TICK_MS 20
#define SWEEP_TICK_MS 250
/* Refreshes leave the scheduler's room to the calls that are waiting. */
#define REFRESHES_MAX 8
/* For each host. */
#define DOUBT_GAP_MS 1000
#define DOUBT_BURST 8
#define CLOCK_STEP_SECONDS 5
#define SAVE_GAP_MS 1000
#define SAVE_BYTES_PER_MS 64
#define SAVE_RETRY_MS 60000

/* The judging is done outside the lock, so two threads may both do it; the first result stays.
 * Returns the entry as it is afterwards, with `*chain` held. */
static struct chain_entry *find_judged(struct chain_cache *cache, struct view url, int64_t now,
                                       struct chain **chain)
{
    struct chain_entry *entry = chain_table_find(&cache->table, url);
    struct chain *old = entry ? chain_hold(entry->chain) : NULL;
    *chain = old;
    if (!old || !chain_needs_judging(old, entry->judged_at, cache->trust, now)) {
        return entry;
    }
    struct trust *trust = trust_hold(cache->trust);
    pthread_mutex_unlock(&cache->mutex);
    *chain = chain_judge(buffer_view(&old->der), trust, now);
    trust_release(trust);
    pthread_mutex_lock(&cache->mutex);
    entry = chain_table_find(&cache->table, url);
    if (*chain && entry && entry->chain == old) {
        entry->judged_at = now;
        /* Saved certificates that cannot be read have nothing left to prove. */
        chain_table_update(&cache->table, entry, *chain, entry->proven && (*chain)->der.len > 0);
        chain_table_trim(&cache->table);
        entry = chain_table_find(&cache->table, url);
    }
    chain_release(old);
    return entry;
}

struct chain *chain_cache_get(struct chain_cache *cache, struct view url, bool *proven)
{
    struct moment now = moment_now();
    struct chain *chain = NULL;
    pthread_mutex_lock(&cache->mutex);
    struct chain_entry *entry = find_judged(cache, url, now.unix_time, &chain);
    bool answers = chain && entry && chain_entry_answers(entry, now);
    *proven = answers && entry->proven;
    if (entry) {
        chain_table_touch(&cache->table, entry);
        entry->used = true;
        entry->called_ms = now.ms;
    }
    cache->counts.hits += answers;
    cache->counts.misses += !answers;
    pthread_mutex_unlock(&cache->mutex);
    if (!answers) {
        chain_release(chain);
    }
    return answers ? chain : NULL;
}

void chain_cache_wait(struct chain_cache *cache, struct view url, struct chain_waiter *waiter)
{
    struct moment now = moment_now();
    struct chain *chain = NULL;
    pthread_mutex_lock(&cache->mutex);
    struct chain_entry *entry = find_judged(cache, url, now.unix_time, &chain);
    /* A download may have ended since the caller looked. */
    bool arrived = chain && entry && !entry->fetch && chain_entry_answers(entry, now);
    entry = entry ? entry : chain_table_add(&cache->table, url);
    if (!arrived && entry && !entry->fetch) {
        chain_fetch_start(cache, entry, false);
    }
    bool is_under_way = entry && entry->fetch;
    bool waits = is_under_way && !chain_fetch_is_late(entry->fetch, now);
    if (waits) {
        chain_fetch_join(entry->fetch, waiter);
    } else {
        waiter->chain =
            arrived ? chain_hold(chain)
                    : chain_fetch_do_without(cache, entry,
                                             is_under_way ? "no answer within fetch.timeout-ms"
                                                          : "too many downloads are waiting");
    }
    chain_table_trim(&cache->table);
    pthread_mutex_unlock(&cache->mutex);
    chain_release(chain);
    if (!waits) {
        waiter->done(waiter);
    }
}

void chain_cache_prove(struct chain_cache *cache, struct view url)
{
    pthread_mutex_lock(&cache->mutex);
    struct chain_entry *entry = chain_table_find(&cache->table, url);
    if (entry && entry->chain && chain_good_until(entry->chain) > 0) {
        entry->used = true;
        entry->called_ms = clock_monotonic_ms();
        entry->doubt_after_ms = entry->proven || entry->failures > 0 ? entry->doubt_after_ms : 0;
        cache->is_unsaved |= !entry->proven;
        chain_table_update(&cache->table, entry, entry->chain, true);
        chain_table_trim(&cache->table);
    }
    pthread_mutex_unlock(&cache->mutex);
}

/* One repository may hold the chains of a thousand carriers. */
static bool take_hosts_turn(struct chain_cache *cache, struct view host, int64_t now_ms)
{
    size_t hash = 0;
    for (size_t i = 0; i < host.len; i++) {
        hash = hash * 31 + (size_t)tolower((unsigned char)host.ptr[i]);
    }
    int64_t *paid_ms = &cache->doubts_ms[hash % DOUBT_BUCKETS];
    int64_t next_ms = (*paid_ms > now_ms ? *paid_ms : now_ms) + DOUBT_GAP_MS;
    bool ok = next_ms <= now_ms + DOUBT_BURST * DOUBT_GAP_MS;
    *paid_ms = ok ? next_ms : *paid_ms;
    return ok;
}

bool chain_cache_doubt(struct chain_cache *cache, struct view url, const struct chain *chain)
{
    struct moment now = moment_now();
    pthread_mutex_lock(&cache->mutex);
    struct chain_entry *entry = chain_table_find(&cache->table, url);
    bool is_replaced = entry && entry->chain != chain;
    if (entry && !is_replaced && !entry->fetch && now.ms >= entry->doubt_after_ms &&
        take_hosts_turn(cache, chain_entry_host(entry), now.ms)) {
        chain_fetch_start(cache, entry, false);
    }
    bool may_change =
        is_replaced || (entry && entry->fetch && !chain_entry_is_stalled(entry, now.ms) &&
                        !chain_fetch_is_late(entry->fetch, now));
    pthread_mutex_unlock(&cache->mutex);
    return may_change;
}

void chain_cache_save(struct chain_cache *cache)
{
    pthread_mutex_lock(&cache->file_mutex);
    pthread_mutex_lock(&cache->mutex);
    if (cache->is_unsaved) {
        cache->is_unsaved = false;
        struct buffer notes = chain_file_take_notes(&cache->table, clock_monotonic_ms());
        pthread_mutex_unlock(&cache->mutex);
        struct error error;
        size_t size = 0;
        bool ok = chain_file_save(cache->directory, &notes, &size, &error);
        pthread_mutex_lock(&cache->mutex);
        if (!ok && !cache->is_save_failing) {
            LOG(WARNING, "chains-not-saved", log_text("detail", error.text));
        }
        cache->is_save_failing = !ok;
        cache->is_unsaved |= !ok;
        cache->save_after_ms = clock_monotonic_ms() + (ok ? SAVE_GAP_MS : SAVE_RETRY_MS) +
                               (int64_t)size / SAVE_BYTES_PER_MS;
    }
    pthread_mutex_unlock(&cache->mutex);
    pthread_mutex_unlock(&cache->file_mutex);
}

static void *run_saver(void *cache)
{
    chain_cache_save(cache);
    return NULL;
}

/* Drops what is spent, and refreshes what calls still use. Returns how many entries are failing. */
static size_t sweep(struct chain_cache *cache, const struct chain_tier *tier, struct moment now)
{
    size_t failing = 0;
    struct chain_entry *next = NULL;
    for (struct chain_entry *entry = list_first(&tier->entries); entry; entry = next) {
        next = list_next(&entry->node);
        failing += chain_entry_is_failing(entry, now);
        if (entry->fetch) {
            continue;
        }
        if (chain_entry_is_spent(entry, now.ms)) {
            cache->is_unsaved |= entry->proven;
            chain_table_remove(&cache->table, entry);
        } else if (chain_entry_wants_refresh(entry, now.ms) && cache->refreshes < REFRESHES_MAX) {
            chain_fetch_start(cache, entry, true);
        }
    }
    return failing;
}

/* New rules, or a clock that TLS can now agree with, may be what mends a failed download. */
static void forgive_all(struct chain_cache *cache)
{
    const struct chain_tier *tiers[] = {&cache->table.probation, &cache->table.proven};
    for (size_t i = 0; i < ARRAY_LEN(tiers); i++) {
        for (struct chain_entry *entry = list_first(&tiers[i]->entries); entry;
             entry = list_next(&entry->node)) {
            chain_entry_forgive(entry);
        }
    }
}

static void tend(struct chain_cache *cache, struct moment last, struct moment now)
{
    if (!clock_within(now.unix_time, last.unix_time + (now.ms - last.ms) / 1000,
                      CLOCK_STEP_SECONDS)) {
        forgive_all(cache);
    }
    cache->counts.failing = sweep(cache, &cache->table.proven, now);
    sweep(cache, &cache->table.probation, now);
    if (cache->is_unsaved && now.ms >= cache->save_after_ms &&
        thread_detach("chain-save", run_saver, cache)) {
        cache->save_after_ms = INT64_MAX;
    }
}

/* The waiters' deadlines are kept here, because a download cannot keep its own. */
static void *run_janitor(void *argument)
{
    struct chain_cache *cache = argument;
    for (struct moment swept = moment_now();; clock_sleep_ms(DEADLINE_TICK_MS)) {
        struct moment now = moment_now();
        struct list done = {0};
        pthread_mutex_lock(&cache->mutex);
        chain_fetches_keep_time(cache, now, &done);
        if (now.ms >= swept.ms + SWEEP_TICK_MS) {
            tend(cache, swept, now);
            swept = now;
        }
        pthread_mutex_unlock(&cache->mutex);
        chain_waiters_wake(&done);
    }
    return NULL;
}

struct chain_cache *chain_cache_new(const char *directory)
{
    struct chain_cache *cache = malloc(sizeof *cache);
    if (!cache) {
        return NULL;
    }
    *cache = (struct chain_cache){.scheduler.mutex = PTHREAD_MUTEX_INITIALIZER,
                                  .directory = directory,
                                  .file_mutex = PTHREAD_MUTEX_INITIALIZER,
                                  .mutex = PTHREAD_MUTEX_INITIALIZER};
    if (!thread_detach("chain-cache", run_janitor, cache)) {
        free(cache);
        return NULL;
    }
    return cache;
}

static size_t budget_of(const struct config *config)
{
    return (size_t)config->fetch.cache_mb * 1024 * 1024;
}

/* Into a table that is still empty. Lets go of the mutex meanwhile. */
static void load(struct chain_cache *cache, const struct config *config)
{
    pthread_mutex_unlock(&cache->mutex);
    struct chain_table table = {.budget = budget_of(config)};
    struct error error;
    if (!chain_file_load(cache->directory, &table, &config->fetch, moment_now(), &error)) {
        LOG(WARNING, "chains-not-loaded", log_text("detail", error.text));
    }
    pthread_mutex_lock(&cache->mutex);
    cache->table = table;
}

void chain_cache_configure(struct chain_cache *cache, struct config *config, struct trust *trust)
{
    pthread_mutex_lock(&cache->mutex);
    if (!cache->config) {
        load(cache, config);
    }
    struct config *old_config = cache->config;
    struct trust *old_trust = cache->trust;
    cache->config = config_hold(config);
    cache->trust = trust_hold(trust);
    cache->table.budget = budget_of(config);
    if (config != old_config) {
        forgive_all(cache);
    }
    chain_table_trim(&cache->table);
    pthread_mutex_unlock(&cache->mutex);
    config_release(old_config);
    trust_release(old_trust);
}

struct cache_status chain_cache_status(struct chain_cache *cache)
{
    pthread_mutex_lock(&cache->mutex);
    const struct chain_table *table = &cache->table;
    struct cache_status status = cache->counts;
    status.entries = table->probation.entries.count + table->proven.entries.count;
    status.bytes = table->probation.cost + table->proven.cost;
    pthread_mutex_unlock(&cache->mutex);
    return status;
}
