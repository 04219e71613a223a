#include "chain_fetch.h"

#include "stirvault/clock.h"
#include "stirvault/uri.h"

#include <stdlib.h>

/* Half of the scheduler's threads stay free for the calls that are waiting. */
#define LINGERING_MAX 128

struct chain_fetch {
    struct list_node node;
    struct scheduled task;
    struct chain_cache *cache;
    struct chain_entry *entry;
    struct list waiters;
    int64_t queued_ms;
    int64_t overdue_ms; /* fetch.timeout-ms after it was queued, */
    int64_t late_ms;    /* and after it began to run */
    bool is_refresh;    /* while it counts among the cache's `refreshes` */
    bool is_late;
    atomic_bool cancel;
};

struct moment moment_now(void)
{
    return (struct moment){clock_monotonic_ms(), clock_unix()};
}

struct view chain_entry_host(const struct chain_entry *entry)
{
    struct uri uri;
    return uri_parse(entry->url, &uri) && uri.host.ptr
               ? (struct view){uri.host.ptr, (size_t)(uri.path.ptr - uri.host.ptr)}
               : entry->url;
}

/* Held. Calls have their chain judged outside the lock, so this has work only if trust or the clock
 * has moved while they waited. */
static struct chain *hold_judged(struct chain_cache *cache, struct chain_entry *entry)
{
    int64_t now = clock_unix();
    if (!chain_needs_judging(entry->chain, entry->judged_at, cache->trust, now)) {
        return chain_hold(entry->chain);
    }
    struct chain *chain = chain_judge(buffer_view(&entry->chain->der), cache->trust, now);
    if (chain) {
        chain_table_update(&cache->table, entry, chain, entry->proven);
        entry->judged_at = now;
    }
    return chain;
}

struct chain *chain_fetch_do_without(struct chain_cache *cache, struct chain_entry *entry,
                                     const char *why)
{
    if (entry && chain_entry_stands_in(entry, moment_now())) {
        return hold_judged(cache, entry);
    }
    struct verdict verdict = {.cause = CAUSE_UNREACHABLE};
    error_set(&verdict.detail, "Failed to dereference the 'info' URI: %s", why);
    return chain_failed(&verdict);
}

static void store(struct chain_fetch *fetch, const struct chain_result *result)
{
    struct chain_cache *cache = fetch->cache;
    struct chain_entry *entry = fetch->entry;
    struct moment now = moment_now();
    bool is_good = chain_good_until(result->chain) > 0;
    cache->counts.downloads++;
    cache->counts.download_failures += !is_good;
    if (!chain_entry_outlasts(entry, result->chain, now)) {
        /* A wrong clock must not cost a chain its standing. */
        bool proven =
            entry->proven && (is_good || digest_equal(&entry->chain->leaf, &result->chain->leaf));
        cache->is_unsaved |= entry->proven && (is_good || !proven);
        chain_table_update(&cache->table, entry, result->chain, proven);
    }
    chain_entry_note(entry, result, now.ms >= fetch->late_ms, &cache->config->fetch, now);
}

/* Its callers may all have given up while it waited behind a stalled host. */
static bool is_wanted(const struct chain_fetch *fetch, int64_t now_ms)
{
    const struct chain_cache *cache = fetch->cache;
    return fetch->entry->proven || fetch->waiters.count > 0 ||
           (cache->lingering < LINGERING_MAX &&
            now_ms - fetch->queued_ms < cache->config->fetch.download_timeout_ms);
}

/* Lets go of the mutex meanwhile. */
static struct chain_result download_unlocked(struct chain_fetch *fetch)
{
    struct chain_cache *cache = fetch->cache;
    struct config *config = config_hold(cache->config);
    struct trust *trust = trust_hold(cache->trust);
    fetch->late_ms = clock_monotonic_ms() + config->fetch.timeout_ms;
    pthread_mutex_unlock(&cache->mutex);
    struct chain_result result =
        chain_download(fetch->entry->url.ptr, &config->fetch, trust, clock_unix(), &fetch->cancel);
    config_release(config);
    trust_release(trust);
    pthread_mutex_lock(&cache->mutex);
    return result;
}

static void run_fetch(struct scheduled *task)
{
    struct chain_fetch *fetch = (void *)((char *)task - offsetof(struct chain_fetch, task));
    struct chain_cache *cache = fetch->cache;
    pthread_mutex_lock(&cache->mutex);
    struct chain_result result = is_wanted(fetch, clock_monotonic_ms()) ? download_unlocked(fetch)
                                                                        : (struct chain_result){0};
    if (result.chain) {
        store(fetch, &result);
    }
    for (struct chain_waiter *waiter = list_first(&fetch->waiters); waiter;
         waiter = list_next(&waiter->node)) {
        waiter->chain = result.chain ? hold_judged(cache, fetch->entry) : NULL;
    }
    fetch->entry->fetch = NULL;
    list_remove(&cache->fetches, &fetch->node);
    cache->refreshes -= fetch->is_refresh;
    cache->lingering -= fetch->is_late && !fetch->cancel;
    chain_table_trim(&cache->table);
    pthread_mutex_unlock(&cache->mutex);
    chain_release(result.chain);
    chain_waiters_wake(&fetch->waiters);
    free(fetch);
}

void chain_fetch_start(struct chain_cache *cache, struct chain_entry *entry, bool is_refresh)
{
    struct chain_fetch *fetch = malloc(sizeof *fetch);
    if (!fetch) {
        return;
    }
    *fetch = (struct chain_fetch){
        .task = {.host = chain_entry_host(entry), .run = run_fetch},
        .cache = cache,
        .entry = entry,
        .queued_ms = clock_monotonic_ms(),
        .overdue_ms = clock_monotonic_ms() + cache->config->fetch.timeout_ms,
        .late_ms = INT64_MAX,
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

bool chain_fetch_is_late(const struct chain_fetch *fetch, struct moment now)
{
    return fetch->is_late ||
           (now.ms >= fetch->overdue_ms && chain_entry_stands_in(fetch->entry, now));
}

void chain_fetch_join(struct chain_fetch *fetch, struct chain_waiter *waiter)
{
    list_append(&fetch->waiters, &waiter->node);
}

static void age(struct chain_cache *cache, struct chain_fetch *fetch, int64_t now_ms)
{
    /* Those that wait for one stalled host must not stop the refreshes of all others. */
    if (fetch->is_refresh && now_ms >= fetch->overdue_ms) {
        fetch->is_refresh = false;
        cache->refreshes--;
    }
    if (!fetch->is_late && now_ms >= fetch->late_ms) {
        fetch->is_late = true;
        fetch->cancel = cache->lingering >= LINGERING_MAX;
        cache->lingering += !fetch->cancel;
    }
}

void chain_fetches_keep_time(struct chain_cache *cache, struct moment now, struct list *done)
{
    for (struct chain_fetch *fetch = list_first(&cache->fetches); fetch;
         fetch = list_next(&fetch->node)) {
        age(cache, fetch, now.ms);
        bool is_late = chain_fetch_is_late(fetch, now);
        struct chain_waiter *next = NULL;
        for (struct chain_waiter *waiter = list_first(&fetch->waiters); waiter; waiter = next) {
            next = list_next(&waiter->node);
            if (is_late || now.ms >= waiter->deadline_ms) {
                waiter->chain =
                    chain_fetch_do_without(cache, fetch->entry,
                                           is_late ? "no answer within fetch.timeout-ms"
                                                   : "no answer within api.deadline-ms");
                list_remove(&fetch->waiters, &waiter->node);
                list_append(done, &waiter->node);
            }
        }
    }
}

void chain_waiters_wake(struct list *done)
{
    for (struct chain_waiter *waiter = list_take(done); waiter; waiter = list_take(done)) {
        waiter->done(waiter);
    }
}
