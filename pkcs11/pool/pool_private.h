/* What the pool's two halves share: pool.c has the signing threads, keeper.c the keeper. */
#pragma once

#include "stirvault/pool.h"

#include "module/key.h"
#include "module/login.h"

#include <pthread.h>

struct pool_key {
    const struct config_key *config; /* null if this token does not serve it */
    CK_OBJECT_HANDLE handle;
    bool usable; /* the handle has been proved against the certificate */
    bool warned;
};

struct pool_worker {
    struct pool *pool;
    pthread_t thread;
    struct caller caller;
};

/* The failure that paused the pool. */
struct pool_fault {
    CK_SESSION_HANDLE session;
    bool busy;
    struct error error;
};

struct pool {
    const struct config *config;
    const struct config_token *token;
    struct pool_callbacks callbacks;
    struct pool_worker *workers;
    size_t worker_count;
    size_t key_count;
    pthread_t keeper;

    /* The keeper's own. */
    struct module module;
    struct login login;

    /* Guards the rest. The keeper alone writes `keys` and `open`, so it reads them freely. Nobody
     * calls the module or a callback while holding it. */
    pthread_mutex_t mutex;
    pthread_cond_t work; /* wakes workers */
    size_t sleepers;
    bool waking;              /* one of those has been signalled, and has not run yet */
    pthread_cond_t attention; /* wakes the keeper */
    struct list queue;
    struct pool_key *keys; /* one for each of the configuration's keys, then the audit key */
    /* Sessions that nobody is using; the last is the most recently used. None is closed for being
     * idle, since closing the last one would end the login. */
    CK_SESSION_HANDLE idle[CONFIG_SESSIONS_MAX];
    size_t idle_count;
    size_t open;
    bool paused; /* jobs wait, and every session comes back, until the keeper has recovered */
    struct pool_fault fault;
    bool keeper_waiting; /* for a session, ahead of the workers */
    bool exhausted;      /* recovery has no step left but a new process */
    bool stopping;
    struct pool_status status;
};

void *keeper_run(void *argument);

/* Ends the waiting jobs that can no longer be signed. Called without the lock. */
void pool_sweep(struct pool *pool);
