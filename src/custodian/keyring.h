/* The keys that a custodian holds, each under its grant. Only the main thread may call, except
 * where it says otherwise. */
#pragma once

#include "stirvault/grant.h"
#include "stirvault/pool.h"
#include "stirvault/wire.h"

#include <pthread.h>
#include <stdatomic.h>

enum listener {
    LISTENER_FRONT,
    LISTENER_SUPERVISOR,
    LISTENER_COUNT,
};

struct held_key {
    struct list_node node;
    struct grant grant;
    struct arena arena; /* that the grant is in */
    struct pool_key *pooled;
    int lock; /* so that no command deletes the key from under us */
    bool withdrawn;
    enum key_code told[LISTENER_COUNT]; /* KEY_GONE at first */

    /* Any thread may use these. */
    atomic_uint edition;   /* rises when the grant is replaced or withdrawn */
    atomic_uint releasing; /* signatures that are on their way out just now */
    atomic_uint jobs;      /* it is not freed while it has any */
};

struct keyring {
    const struct charter *charter;
    struct pool *pool;
    struct held_key *audit_key; /* it has no grant, and only seals; may be null */
    void *by_id;                /* of those that are not withdrawn */
    size_t withdrawn;
    int64_t next_retry_ms; /* of the locks that could not be had */
    pthread_mutex_t mutex; /* held to change `keys` or a grant, and by other threads to read them */
    struct list keys;
};

/* False without memory. */
bool keyring_open(struct keyring *keyring, const struct charter *charter, struct pool *pool);
/* After the pool has stopped. */
void keyring_close(struct keyring *keyring);

/* Carries out a parcel of orders. Once it returns true, no signature leaves under a grant that they
 * replaced or withdrew. After a failure the custodian must end. */
bool keyring_obey(struct keyring *keyring, int parcel, struct error *error);

/* Null unless it is granted now. */
struct held_key *keyring_find(const struct keyring *keyring, struct view id);

/* Frees the withdrawn keys that nothing needs any more, and takes any lock that could not be had.
 * Without an audit key, the last key stays when it is withdrawn, even for a revocation: it signs no
 * call, but the seal with which the chain must end. */
void keyring_tidy(struct keyring *keyring);

/* Any thread: a signature that was admitted under this edition may be let out only between these
 * two calls, and only if the first returns true. The second must follow either way. */
bool keyring_begin_release(struct held_key *key, unsigned edition);
void keyring_end_release(struct held_key *key);

/* Any thread: a key to seal with, passing over the first `skip` that could; or null. It counts as
 * one of the key's `jobs`, which the caller must end. */
struct held_key *keyring_lend_for_seal(struct keyring *keyring, size_t skip,
                                       struct public_half *half);

/* Any thread: whether it is the audit key, or is granted now. */
bool keyring_holds(struct keyring *keyring, const struct public_half *half);
