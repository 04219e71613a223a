/* The session pool of one token: a thread for each session, and a keeper that alone connects,
 * probes and recovers. A process has at most one pool and no other use of Cryptoki.
 *
 * No function here enters the vendor's module except pool_stop, so none can hang in it. */
#pragma once

#include "stirvault/config.h"
#include "stirvault/es256.h"
#include "stirvault/list.h"

enum pool_result {
    POOL_SIGNED,
    POOL_EXPIRED,     /* its deadline passed before it reached the token */
    POOL_UNAVAILABLE, /* the token or the key failed; another token may do */
};

/* The caller's memory, and the pool's to use from pool_submit until `done` is called. */
struct pool_job {
    struct list_node node;
    const struct config_key *key; /* or the token's audit key */
    struct digest digest;
    int64_t deadline_ms;
    /* Called exactly once, from the pool's threads or the caller's own, with no lock held. */
    void (*done)(struct pool_job *job, enum pool_result result);
    void *context;
    struct signature signature; /* the result */
    unsigned failures;
};

enum pool_health {
    POOL_STARTING,
    POOL_READY,   /* every key signs */
    POOL_DOWN,    /* some key does not, for a reason that may pass by itself */
    POOL_REFUSED, /* some key does not, and only an operator can mend it */
};

struct pool_status {
    enum pool_health health;
    size_t sessions;
    int64_t recoveries;
    struct error problem;
    /* The digests of the keys that can sign now, one after another. Free it. */
    struct buffer usable;
};

/* Called from the keeper's thread, with no lock held. */
struct pool_callbacks {
    void (*changed)(void *context); /* pool_status has news */
    void *context;
};

struct pool;

/* Serves the credentials that use `token`. Borrows the configuration. Null without resources. */
struct pool *pool_start(const struct config *config, const struct config_token *token,
                        struct pool_callbacks callbacks);

void pool_submit(struct pool *pool, struct pool_job *job);
void pool_status(struct pool *pool, struct pool_status *status);

/* To be called several times a second. It ends the jobs that have expired, and returns false when
 * only a new process can help: a call is stuck in the module, or recovery has run out of steps. */
bool pool_tend(struct pool *pool, struct error *error);

/* Ends the waiting jobs, closes the sessions and frees the pool. It waits for the module, so the
 * process needs an alarm. */
void pool_stop(struct pool *pool);
