#include "stirvault/chain_cache.h"

#include "chain_table.h"
#include "scheduler.h"

#include "stirvault/clock.h"
#include "stirvault/download.h"
#include "stirvault/thread.h"
#include "stirvault/uri.h"

#include <stdlib.h>

#define DEADLINE_TICK_MS 20
#define SWEEP_TICK_MS 250
/* Refreshes leave the scheduler's room to the calls that are waiting. */
#define REFRESHES_MAX 8

struct chain_cache {
    struct scheduler scheduler;
    pthread_mutex_t mutex; /* guards the rest, and the fetches; taken before the scheduler's */
    struct config *config;
    struct trust *trust;
    struct chain_table table;
    struct list fetches;
    size_t refreshes;
    struct cache_status counts;
};

struct chain_fetch {
    struct list_node node;
    struct scheduled task;
    struct chain_cache *cache;
    struct chain_entry *entry;
    struct list waiters;
    bool is_refresh;
};

static struct chain *fail_to_fetch(enum cause cause, const char *why)
{
    struct verdict verdict = {.cause = cause};
    error_set(&verdict.detail, "Failed to dereference the 'info' URI: %s", why);
    return chain_failed(&verdict);
}

struct chain *chain_download(const char *url, const struct config_fetch *rules,
                             const struct trust *trust, int64_t now)
{
    struct download download = {
        .url = url, .rules = rules, .limit = CHAIN_BYTES_MAX, .timeout_ms = rules->timeout_ms};
    struct download_answer answer = {0};
    struct verdict verdict;
    struct chain *chain = download_run(&download, &answer, &verdict)
                              ? chain_judge(buffer_view(&answer.body), trust, now)
                              : fail_to_fetch(verdict.cause, verdict.detail.text);
    download_answer_free(&answer);
    return chain;
}

static bool is_good(const struct chain *chain)
{
    return chain && chain_good_until(chain) > 0;
}

static bool is_current(const struct chain_entry *entry)
{
    return entry && entry->chain && clock_monotonic_ms() < entry->lapse_ms &&
           (!is_good(entry->chain) || clock_unix() < chain_good_until(entry->chain));
}

static void store(struct chain_cache *cache, struct chain_entry *entry, struct chain *chain)
{
    const struct config_fetch *rules = &cache->config->fetch;
    int64_t now = clock_monotonic_ms();
    int64_t life_ms = 1000 * (is_good(chain) ? rules->cache_seconds : rules->failure_cache_seconds);
    if (!is_good(chain) && is_current(entry) && is_good(entry->chain)) {
        /* A repository's outage does not end what it served before. */
        entry->refresh_ms = entry->doubt_after_ms = now + life_ms;
        return;
    }
    chain_table_update(&cache->table, entry, chain, entry->proven && is_good(chain));
    entry->lapse_ms = now + life_ms;
    entry->refresh_ms = now + life_ms / 4 * 3;
    entry->used = false;
    entry->doubt_after_ms = now + 1000 * rules->failure_cache_seconds;
}

/* Judges the chain again if trust has moved on since. Takes over the caller's hold. */
static struct chain *bring_up_to_date(struct chain *chain, const struct trust *trust)
{
    if (!chain || !chain_is_outdated(chain, trust)) {
        return chain;
    }
    struct chain *judged = chain_judge(buffer_view(&chain->der), trust, clock_unix());
    chain_release(chain);
    return judged;
}

static void wake(struct list *waiters, struct chain *chain)
{
    for (struct chain_waiter *waiter = list_take(waiters); waiter; waiter = list_take(waiters)) {
        waiter->chain = chain_hold(chain);
        waiter->done(waiter);
    }
    chain_release(chain);
}

static void run_fetch(struct scheduled *task)
{
    struct chain_fetch *fetch = (void *)((char *)task - offsetof(struct chain_fetch, task));
    struct chain_cache *cache = fetch->cache;
    struct chain *chain = NULL;
    pthread_mutex_lock(&cache->mutex);
    /* Its callers may all have given up while it waited behind a stalled host. */
    if (fetch->is_refresh || fetch->waiters.count > 0) {
        struct config *config = config_hold(cache->config);
        struct trust *trust = trust_hold(cache->trust);
        pthread_mutex_unlock(&cache->mutex);
        chain = chain_download(fetch->entry->url.ptr, &config->fetch, trust, clock_unix());
        config_release(config);
        trust_release(trust);
        pthread_mutex_lock(&cache->mutex);
    }
    chain = bring_up_to_date(chain, cache->trust);
    if (chain) {
        cache->counts.downloads++;
        cache->counts.download_failures += !is_good(chain);
        store(cache, fetch->entry, chain);
    }
    fetch->entry->fetch = NULL;
    list_remove(&cache->fetches, &fetch->node);
    cache->refreshes -= fetch->is_refresh;
    chain_table_trim(&cache->table);
    pthread_mutex_unlock(&cache->mutex);
    wake(&fetch->waiters, chain);
    free(fetch);
}

static void start_fetch(struct chain_cache *cache, struct chain_entry *entry, bool is_refresh)
{
    struct uri uri;
    struct chain_fetch *fetch = uri_parse(entry->url, &uri) ? calloc(1, sizeof *fetch) : NULL;
    if (!fetch) {
        return;
    }
    struct view host = {uri.host.ptr, (size_t)(uri.path.ptr - uri.host.ptr)};
    *fetch = (struct chain_fetch){
        .task = {.host = host, .run = run_fetch},
        .cache = cache,
        .entry = entry,
        .is_refresh = is_refresh,
    };
    if (!scheduler_submit(&cache->scheduler, &fetch->task)) {
        free(fetch);
        return;
    }
    entry->fetch = fetch;
    list_append(&cache->fetches, &fetch->node);
    cache->refreshes += is_refresh;
}

/* The judging is done outside the lock, so two threads may both do it; the first result stays. */
static struct chain *judge_again(struct chain_cache *cache, struct view url, struct chain *old,
                                 struct trust *trust)
{
    struct chain *chain = bring_up_to_date(chain_hold(old), trust);
    pthread_mutex_lock(&cache->mutex);
    struct chain_entry *entry = chain_table_find(&cache->table, url);
    if (chain && entry && entry->chain == old) {
        chain_table_update(&cache->table, entry, chain, entry->proven);
        if (!is_good(chain)) {
            store(cache, entry, chain);
        }
    }
    pthread_mutex_unlock(&cache->mutex);
    chain_release(old);
    trust_release(trust);
    return chain;
}

struct chain *chain_cache_get(struct chain_cache *cache, struct view url, bool *proven)
{
    struct chain *chain = NULL;
    struct trust *newer = NULL;
    *proven = false;
    pthread_mutex_lock(&cache->mutex);
    struct chain_entry *entry = chain_table_find(&cache->table, url);
    if (is_current(entry)) {
        chain_table_touch(&cache->table, entry);
        entry->used = true;
        *proven = entry->proven;
        chain = chain_hold(entry->chain);
        newer = chain_is_outdated(chain, cache->trust) ? trust_hold(cache->trust) : NULL;
    }
    cache->counts.hits += chain != NULL;
    cache->counts.misses += !chain;
    pthread_mutex_unlock(&cache->mutex);
    return newer ? judge_again(cache, url, chain, newer) : chain;
}

void chain_cache_wait(struct chain_cache *cache, struct view url, struct chain_waiter *waiter)
{
    pthread_mutex_lock(&cache->mutex);
    struct chain_entry *entry = chain_table_find(&cache->table, url);
    /* A download may have ended since the caller looked. */
    bool arrived = is_current(entry);
    entry = entry ? entry : chain_table_add(&cache->table, url);
    if (!arrived && entry && !entry->fetch) {
        start_fetch(cache, entry, false);
    }
    bool waiting = !arrived && entry && entry->fetch;
    if (waiting) {
        list_append(&entry->fetch->waiters, &waiter->node);
    }
    chain_table_trim(&cache->table);
    pthread_mutex_unlock(&cache->mutex);
    if (!waiting) {
        bool proven = false;
        struct chain *chain = arrived ? chain_cache_get(cache, url, &proven) : NULL;
        waiter->chain =
            chain ? chain : fail_to_fetch(CAUSE_UNREACHABLE, "too many downloads are waiting");
        waiter->done(waiter);
    }
}

void chain_cache_prove(struct chain_cache *cache, struct view url)
{
    pthread_mutex_lock(&cache->mutex);
    struct chain_entry *entry = chain_table_find(&cache->table, url);
    if (entry && is_good(entry->chain)) {
        entry->used = true;
        chain_table_update(&cache->table, entry, entry->chain, true);
        chain_table_trim(&cache->table);
    }
    pthread_mutex_unlock(&cache->mutex);
}

void chain_cache_doubt(struct chain_cache *cache, struct view url)
{
    pthread_mutex_lock(&cache->mutex);
    struct chain_entry *entry = chain_table_find(&cache->table, url);
    if (entry && !entry->fetch && clock_monotonic_ms() >= entry->doubt_after_ms &&
        cache->refreshes < REFRESHES_MAX) {
        start_fetch(cache, entry, true);
    }
    pthread_mutex_unlock(&cache->mutex);
}

static void take_overdue_waiters(struct chain_cache *cache, int64_t now, struct list *overdue)
{
    for (struct chain_fetch *fetch = list_first(&cache->fetches); fetch;
         fetch = list_next(&fetch->node)) {
        struct chain_waiter *next = NULL;
        for (struct chain_waiter *waiter = list_first(&fetch->waiters); waiter; waiter = next) {
            next = list_next(&waiter->node);
            if (now >= waiter->deadline_ms) {
                list_remove(&fetch->waiters, &waiter->node);
                list_append(overdue, &waiter->node);
            }
        }
    }
}

/* Drops what has lapsed, and refreshes what calls still use. */
static void sweep(struct chain_cache *cache, const struct chain_tier *tier, int64_t now)
{
    struct chain_entry *next = NULL;
    for (struct chain_entry *entry = list_first(&tier->entries); entry; entry = next) {
        next = list_next(&entry->node);
        if (entry->fetch) {
            continue;
        }
        if (now >= entry->lapse_ms) {
            chain_table_remove(&cache->table, entry);
        } else if (entry->proven && entry->used && now >= entry->refresh_ms &&
                   cache->refreshes < REFRESHES_MAX) {
            start_fetch(cache, entry, true);
        }
    }
}

/* The waiters' deadlines are kept here, because a download cannot keep its own. */
static void *run_janitor(void *argument)
{
    struct chain_cache *cache = argument;
    for (int64_t next_sweep_ms = 0;; clock_sleep_ms(DEADLINE_TICK_MS)) {
        int64_t now = clock_monotonic_ms();
        struct list overdue = {0};
        pthread_mutex_lock(&cache->mutex);
        take_overdue_waiters(cache, now, &overdue);
        if (now >= next_sweep_ms) {
            next_sweep_ms = now + SWEEP_TICK_MS;
            sweep(cache, &cache->table.probation, now);
            sweep(cache, &cache->table.proven, now);
        }
        pthread_mutex_unlock(&cache->mutex);
        if (overdue.count > 0) {
            wake(&overdue, fail_to_fetch(CAUSE_UNREACHABLE, "no answer within api.deadline-ms"));
        }
    }
    return NULL;
}

struct chain_cache *chain_cache_new(void)
{
    struct chain_cache *cache = malloc(sizeof *cache);
    if (!cache) {
        return NULL;
    }
    *cache = (struct chain_cache){.scheduler.mutex = PTHREAD_MUTEX_INITIALIZER,
                                  .mutex = PTHREAD_MUTEX_INITIALIZER};
    if (!thread_detach("chain-cache", run_janitor, cache)) {
        free(cache);
        return NULL;
    }
    return cache;
}

void chain_cache_configure(struct chain_cache *cache, struct config *config, struct trust *trust)
{
    pthread_mutex_lock(&cache->mutex);
    struct config *old_config = cache->config;
    struct trust *old_trust = cache->trust;
    cache->config = config_hold(config);
    cache->trust = trust_hold(trust);
    cache->table.budget = (size_t)config->fetch.cache_mb * 1024 * 1024;
    /* The new rules may be what mends a failed download. */
    for (struct chain_entry *entry = list_first(&cache->table.probation.entries);
         entry && config != old_config; entry = list_next(&entry->node)) {
        entry->lapse_ms = entry->chain && entry->chain->der.len > 0 ? entry->lapse_ms : 0;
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
