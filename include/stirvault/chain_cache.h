/* Judged chains by x5u, with the downloads that fill and refresh them. Any thread may call, and no
 * call waits for the network. A cache lasts as long as the process. URLs must have passed
 * guard_check_url.
 *
 * Anyone can make us fetch any number of URLs, and can serve a real carrier's chain from all of
 * them. So an entry is on probation, in a small share of the memory, until a signature has
 * verified with it: junk can push out only other junk. A proven chain also stands in while its
 * repository fails, and outlives the process. */
#pragma once

#include "stirvault/chain_download.h"
#include "stirvault/config.h"
#include "stirvault/list.h"

/* The caller's memory, and the cache's to use from chain_cache_wait until `done` is called. */
struct chain_waiter {
    struct list_node node;
    int64_t deadline_ms;
    /* Called exactly once, by the deadline, from any thread. */
    void (*done)(struct chain_waiter *waiter);
    void *context;
    struct chain *chain; /* the result, which the caller releases; null without memory */
};

struct chain_cache;

/* Proven chains are kept in `directory`, whose name must last. Null without resources. */
struct chain_cache *chain_cache_new(const char *directory);

/* Sets the rules and the trust, before any other call and whenever they change. Cached chains are
 * judged again before their next use. The first call reads the saved ones. One thread at a time. */
void chain_cache_configure(struct chain_cache *cache, struct config *config, struct trust *trust);

/* A held chain, good or failed, or null if it must be downloaded. `*proven` tells whether
 * chain_cache_prove has been called for it. */
struct chain *chain_cache_get(struct chain_cache *cache, struct view url, bool *proven);

/* Downloads the chain, or joins the download that is under way. The waiter is done when that has
 * run for fetch.timeout-ms, if not before; the download goes on without it. */
void chain_cache_wait(struct chain_cache *cache, struct view url, struct chain_waiter *waiter);

/* Ends a URL's probation: a signature has verified with its chain. */
void chain_cache_prove(struct chain_cache *cache, struct view url);

/* A call has failed with `chain`, which its owner may have replaced. True if chain_cache_wait may
 * give another. Anyone can cause this, so downloads are rationed by URL and by host. */
bool chain_cache_doubt(struct chain_cache *cache, struct view url, const struct chain *chain);

/* Saves the proven chains now, if they have changed, as the cache does by itself from time to time.
 * It waits for the disk. */
void chain_cache_save(struct chain_cache *cache);

struct cache_status {
    size_t entries;
    size_t bytes;
    size_t failing; /* proven entries in use whose last download gave no good chain */
    int64_t hits;
    int64_t misses;
    int64_t downloads;
    int64_t download_failures;
};

struct cache_status chain_cache_status(struct chain_cache *cache);
