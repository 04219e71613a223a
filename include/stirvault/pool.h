/* The session pool of one token: a thread for each session, and a keeper that alone connects,
 * probes and recovers. A process has at most one pool and no other use of Cryptoki.
 *
 * A key signs only once a test signature has matched its public half, and must show that again
 * after any fault. A key that cannot is lost, alone, until it can.
 *
 * No function here enters the vendor's module except pool_stop, so none can hang in it. */
#pragma once

#include "stirvault/list.h"
#include "stirvault/token_access.h"

#define POOL_GROUP_MAX 32

struct pool;
struct pool_key;

enum pool_result {
    POOL_SIGNED,
    POOL_EXPIRED,     /* its deadline passed before it reached the token */
    POOL_UNAVAILABLE, /* the token or the key failed; another token may do */
};

/* The caller's memory, and the pool's to use from pool_submit until `done` is called. */
struct pool_job {
    struct list_node node;
    struct pool_key *key;
    struct digest digest;
    int64_t deadline_ms;
    /* Called exactly once, from the pool's threads or the caller's own, with no lock held. */
    void (*done)(struct pool_job *job, enum pool_result result);
    void *context;
    /* If set, it is called in place of `done` for a job that is signed, with a list of up to
     * POOL_GROUP_MAX. They gather only while the token is very quick and has the next job waiting,
     * so none waits for a job to arrive. All of a pool's jobs that set it set it alike. */
    void (*signed_together)(struct list *jobs);
    struct signature signature; /* the result */
    unsigned failures;
};

enum pool_health {
    POOL_STARTING,
    POOL_READY,   /* some key signs */
    POOL_DOWN,    /* none does, for a reason that may pass by itself */
    POOL_REFUSED, /* none does, and only an operator can mend it */
};

struct pool_status {
    enum pool_health health;
    size_t sessions;
    int64_t recoveries;
    struct error problem;
};

enum pool_standing {
    POOL_KEY_NEW, /* it will be proved before its first use, or soon */
    POOL_KEY_GOOD,
    POOL_KEY_LOST,
};

/* Called from any of the pool's threads when its status or a key's standing has changed. It must
 * not call the pool. */
typedef void pool_listener(void *context);

/* Borrows the token and the path. Null without memory. */
struct pool *pool_new(const struct config_token *token, const char *state_dir,
                      pool_listener *changed, void *context);
/* Starts the threads; false without resources. */
bool pool_start(struct pool *pool);

/* Copies what it needs. Null without memory. */
struct pool_key *pool_add_key(struct pool *pool, const struct wanted_key *wanted);
/* Frees a key that has no jobs. False if the pool is proving it just now: try again later. */
bool pool_remove_key(struct pool *pool, struct pool_key *key);
/* `problem` may be null. It is set for a lost key. */
enum pool_standing pool_key_standing(struct pool *pool, const struct pool_key *key,
                                     struct error *problem);

void pool_submit(struct pool *pool, struct pool_job *job);
struct pool_status pool_status(struct pool *pool);

/* To be called several times a second. It ends the jobs that have expired, or are signed and held
 * up by a slow call, and returns false when only a new process can help: a call is stuck in the
 * module, or recovery has run out of steps. */
bool pool_tend(struct pool *pool, struct error *error);

/* Ends the waiting jobs, closes the sessions, and frees the pool and its keys. It waits for the
 * module, so the process needs an alarm. */
void pool_stop(struct pool *pool);
