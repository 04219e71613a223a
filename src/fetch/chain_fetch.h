/* The inside of the chain cache: its state, and the downloads that calls wait for. Every function
 * here is called with the cache's mutex held, but for chain_waiters_wake. */
#pragma once

#include "chain_table.h"
#include "scheduler.h"

#include "stirvault/chain_cache.h"

#define DOUBT_BUCKETS 1024

struct chain_cache {
    struct scheduler scheduler;
    const char *directory;
    pthread_mutex_t file_mutex; /* held while the file is written; taken first */
    pthread_mutex_t mutex;      /* guards the rest, and the fetches; taken before the scheduler's */
    struct config *config;
    struct trust *trust;
    struct chain_table table;
    struct list fetches;
    size_t refreshes;                 /* fetches that no call asked for, and not overdue */
    size_t lingering;                 /* fetches that go on though they are late */
    int64_t doubts_ms[DOUBT_BUCKETS]; /* by host: when its doubts so far are paid off */
    bool is_unsaved;
    bool is_save_failing;
    int64_t save_after_ms;
    struct cache_status counts;
};

struct moment moment_now(void);
/* With its port. */
struct view chain_entry_host(const struct chain_entry *entry);

/* Sets the entry's `fetch`, unless too much is waiting. */
void chain_fetch_start(struct chain_cache *cache, struct chain_entry *entry, bool is_refresh);
/* Whether calls have stopped waiting for it: it has run for fetch.timeout-ms. Where a chain can
 * stand in, its time in the queue counts too. */
bool chain_fetch_is_late(const struct chain_fetch *fetch, struct moment now);
void chain_fetch_join(struct chain_fetch *fetch, struct chain_waiter *waiter);

/* What a call gets, held, when it cannot wait for the entry's download. `entry` may be null. */
struct chain *chain_fetch_do_without(struct chain_cache *cache, struct chain_entry *entry,
                                     const char *why);

/* Moves the waiters whose time is up to `done`, each with its result. */
void chain_fetches_keep_time(struct chain_cache *cache, struct moment now, struct list *done);
void chain_waiters_wake(struct list *done);
