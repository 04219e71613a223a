/* What the pool's parts share. pool.c has the signing threads and keeper.c the keeper; both prove
 * keys through proof.c. */
#pragma once

#include "stirvault/pool.h"

#include "module/key.h"
#include "module/login.h"

#include <pthread.h>

/* How much is known of a key's handle. */
enum key_stage {
    KEY_SOUGHT,  /* it has none */
    KEY_SIGHTED, /* a survey saw its name on it */
    KEY_DOUBTED, /* it was proved, before a fault */
    KEY_PROVED,
};

/* A key's handle in one session. */
struct local_handle {
    CK_SESSION_HANDLE session;
    CK_OBJECT_HANDLE handle;
};

struct pool_key {
    struct list_node node;
    struct wanted_key wanted;
    EVP_PKEY *public_key; /* only with check-signatures */

    /* Under the pool's lock: */
    CK_OBJECT_HANDLE handle;
    struct buffer local_handles; /* they stand in for it where the token needs that */
    enum key_stage stage;
    bool accused;     /* it has failed, and so is no witness just now */
    unsigned claimed; /* by so many threads that are proving it */
    enum pool_standing standing;
    struct error problem;
    unsigned strikes;  /* searches in a row that failed while the token worked */
    int64_t retry_ms;  /* when to seek it again, once it is lost */
    uint64_t tried_in; /* the last round of recovery that tried it */
    bool warned;

    char names[]; /* what `wanted` points to */
};

struct pool_worker {
    struct pool *pool;
    pthread_t thread;
    struct caller caller;
    _Atomic bool is_seeking; /* a search may take longer than a signature */
};

struct pool_fault {
    CK_SESSION_HANDLE session;
    enum key_stage stage; /* of the key, when the attempt began */
    enum outcome outcome;
    bool busy;
    struct error error;
};

struct pool {
    const struct config_token *token;
    pool_listener *changed;
    void *context;
    struct pool_worker *workers;
    size_t worker_count;
    size_t cores;
    pthread_t keeper;
    bool has_keeper;

    /* The keeper's own. */
    struct module module;
    struct login login;
    uint64_t round;
    bool has_untried_keys; /* the last round ran out of time before it had tried them all */

    /* Guards the rest. The keeper alone writes `open`, so it reads that freely. Nobody calls the
     * module or ends a job while holding it. */
    pthread_mutex_t mutex;
    pthread_cond_t work; /* wakes workers */
    size_t sleepers;
    int64_t swift_until_us;   /* the token counts as swift for a moment after a swift signature */
    bool waking;              /* one of those has been signalled, and has not run yet */
    pthread_cond_t attention; /* wakes the keeper */
    struct list queue;
    struct list group;     /* jobs that are signed, and will end together */
    int64_t group_ends_us; /* no more are begun for it after this */
    struct list keys;
    uint64_t additions; /* of keys, ever */
    uint64_t doubts;    /* how often all keys have been doubted */
    /* Sessions that nobody is using; the last is the most recently used. None is closed for being
     * idle, since closing the last one would end the login. */
    CK_SESSION_HANDLE idle[CONFIG_SESSIONS_MAX];
    size_t idle_count;
    size_t open;
    bool handles_are_local; /* a handle holds only in the session that found it */
    bool paused; /* jobs wait, and every session comes back, until the keeper has recovered */
    struct pool_fault fault; /* that paused it */
    bool keeper_waiting;     /* for a session, ahead of the workers */
    bool survey_ends_soon;   /* jobs wait for it, rather than hinder it with searches */
    bool exhausted;          /* recovery has no step left but a new process */
    bool stopping;
    struct pool_status status;
};
