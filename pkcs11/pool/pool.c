#include "pool_private.h"

#include "stirvault/clock.h"

#include <inttypes.h>
#include <stdlib.h>

/* A job outlives this many recoveries, unless the token was only busy. */
#define JOB_FAILURES_MAX 3
#define BUSY_TRIES 6
/* How long after its attempt was given up a signing call counts as stuck. */
#define STUCK_GRACE_MS 1500

static struct pool_key *key_of(struct pool *pool, const struct pool_job *job)
{
    return job->key == pool->token->audit_key ? &pool->keys[pool->key_count - 1]
                                              : &pool->keys[job->key - pool->config->keys];
}

/* Whether the job should end without reaching the token, and how. */
static bool is_hopeless(struct pool *pool, const struct pool_job *job, enum pool_result *result)
{
    *result = clock_monotonic_ms() >= job->deadline_ms ? POOL_EXPIRED : POOL_UNAVAILABLE;
    /* Not `health`, which one missing key spoils while the others still sign. */
    bool may_recover = pool->paused && pool->status.sessions > 0;
    return *result == POOL_EXPIRED || pool->stopping || !(key_of(pool, job)->usable || may_recover);
}

static void finish_unlocked(struct pool *pool, struct pool_job *job, enum pool_result result)
{
    pthread_mutex_unlock(&pool->mutex);
    job->done(job, result);
    pthread_mutex_lock(&pool->mutex);
}

static bool attempt(const struct pool *pool, struct session session, CK_OBJECT_HANDLE key,
                    struct pool_job *job, struct pool_fault *fault)
{
    fault->session = session.handle;
    for (int64_t tries = 1; key_sign(session, key, &job->digest, &job->signature, &fault->busy,
                                     &fault->error) != OUTCOME_OK;
         tries++) {
        if (!fault->busy || tries == BUSY_TRIES ||
            clock_monotonic_ms() + tries >= job->deadline_ms) {
            return false;
        }
        clock_sleep_ms(tries);
    }
    return !pool->token->check_signatures ||
           es256_verify_digest(job->key->public_key, &job->digest, &job->signature) ||
           FAIL(&fault->error, "a signature does not match the certificate");
}

/* One at a time, each waking the next if there is still work. While the processors are busy, a
 * running worker thus takes job after job, and the others sleep on. Called with the lock held. */
static void wake_worker(struct pool *pool)
{
    if (pool->queue.count > 0 && pool->sleepers > 0 && !pool->waking) {
        pool->waking = true;
        pthread_cond_signal(&pool->work);
    }
}

/* Entered and left with the lock held. */
static void work_on(struct pool_worker *worker, struct pool_job *job)
{
    struct pool *pool = worker->pool;
    struct session session = {&worker->caller, pool->idle[--pool->idle_count]};
    CK_OBJECT_HANDLE key = key_of(pool, job)->handle;
    worker->caller.functions = pool->module.caller.functions;
    if (pool->idle_count > 0) {
        wake_worker(pool);
    }
    pthread_mutex_unlock(&pool->mutex);

    struct pool_fault fault;
    bool ok = attempt(pool, session, key, job, &fault);

    pthread_mutex_lock(&pool->mutex);
    pool->idle[pool->idle_count++] = session.handle;
    if (!ok && !pool->paused) {
        pool->paused = true;
        pool->fault = fault;
    }
    if (pool->paused || pool->keeper_waiting) {
        pthread_cond_signal(&pool->attention);
    } else if (pool->idle_count == 1) {
        wake_worker(pool);
    }
    if (!ok && (fault.busy || ++job->failures < JOB_FAILURES_MAX)) {
        list_prepend(&pool->queue, &job->node);
    } else {
        finish_unlocked(pool, job, ok ? POOL_SIGNED : POOL_UNAVAILABLE);
    }
}

static void *run_worker(void *argument)
{
    struct pool_worker *worker = argument;
    struct pool *pool = worker->pool;
    pthread_setname_np(pthread_self(), "session");
    pthread_mutex_lock(&pool->mutex);
    while (!pool->stopping) {
        bool may_work = !pool->paused && pool->idle_count > (pool->keeper_waiting ? 1 : 0);
        struct pool_job *job = may_work ? list_take(&pool->queue) : NULL;
        enum pool_result result = POOL_UNAVAILABLE;
        if (!job) {
            pool->sleepers++;
            pthread_cond_wait(&pool->work, &pool->mutex);
            pool->sleepers--;
            pool->waking = false;
        } else if (is_hopeless(pool, job, &result)) {
            finish_unlocked(pool, job, result);
        } else {
            work_on(worker, job);
        }
    }
    pthread_mutex_unlock(&pool->mutex);
    return NULL;
}

void pool_submit(struct pool *pool, struct pool_job *job)
{
    job->failures = 0;
    enum pool_result result = POOL_UNAVAILABLE;
    pthread_mutex_lock(&pool->mutex);
    bool hopeless = is_hopeless(pool, job, &result);
    if (!hopeless) {
        list_append(&pool->queue, &job->node);
        wake_worker(pool);
    }
    pthread_mutex_unlock(&pool->mutex);
    if (hopeless) {
        job->done(job, result);
    }
}

void pool_sweep(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    struct pool_job *job = list_first(&pool->queue);
    while (job) {
        enum pool_result result = POOL_UNAVAILABLE;
        if (is_hopeless(pool, job, &result)) {
            list_remove(&pool->queue, &job->node);
            finish_unlocked(pool, job, result);
            job = list_first(&pool->queue);
        } else {
            job = list_next(&job->node);
        }
    }
    pthread_mutex_unlock(&pool->mutex);
}

void pool_status(struct pool *pool, struct pool_status *status)
{
    pthread_mutex_lock(&pool->mutex);
    *status = pool->status;
    status->usable = (struct buffer){0};
    buffer_add(&status->usable, buffer_view(&pool->status.usable));
    pthread_mutex_unlock(&pool->mutex);
}

static bool check_caller(const struct caller *caller, int64_t limit_ms, const char *setting,
                         struct error *error)
{
    int64_t since = caller->since_ms;
    return since == 0 || clock_monotonic_ms() - since <= limit_ms ||
           FAIL(error, "%s has not returned for %" PRId64 " ms (see %s)", caller->call, limit_ms,
                setting);
}

bool pool_tend(struct pool *pool, struct error *error)
{
    pool_sweep(pool);
    for (size_t i = 0; i < pool->worker_count; i++) {
        if (!check_caller(&pool->workers[i].caller, pool->token->timeout_ms + STUCK_GRACE_MS,
                          "timeout-ms", error)) {
            return false;
        }
    }
    if (!check_caller(&pool->module.caller, pool->token->setup_timeout_ms, "setup-timeout-ms",
                      error)) {
        return false;
    }
    pthread_mutex_lock(&pool->mutex);
    bool ok = !pool->exhausted || FAIL(error, "initialising the module again did not help: %s",
                                       pool->status.problem.text);
    pthread_mutex_unlock(&pool->mutex);
    return ok;
}

static void stop_workers(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->work);
    pthread_cond_signal(&pool->attention);
    pthread_mutex_unlock(&pool->mutex);
    for (size_t i = 0; i < pool->worker_count; i++) {
        pthread_join(pool->workers[i].thread, NULL);
    }
}

static void free_pool(struct pool *pool)
{
    login_free(&pool->login);
    buffer_free(&pool->status.usable);
    free(pool->keys);
    free(pool->workers);
    free(pool);
}

static bool start_threads(struct pool *pool)
{
    while (pool->worker_count < (size_t)pool->token->sessions) {
        struct pool_worker *worker = &pool->workers[pool->worker_count];
        worker->pool = pool;
        if (pthread_create(&worker->thread, NULL, run_worker, worker) != 0) {
            return false;
        }
        pool->worker_count++;
    }
    return pthread_create(&pool->keeper, NULL, keeper_run, pool) == 0;
}

struct pool *pool_start(const struct config *config, const struct config_token *token,
                        struct pool_callbacks callbacks)
{
    struct pool *pool = malloc(sizeof *pool);
    if (!pool) {
        return NULL;
    }
    *pool = (struct pool){
        .config = config,
        .token = token,
        .callbacks = callbacks,
        .workers = calloc((size_t)token->sessions, sizeof *pool->workers),
        .keys = calloc(config->keys_count + 1, sizeof *pool->keys),
        .key_count = config->keys_count + 1,
        .module.config = token,
        .login.state_dir = config->state_dir,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .work = PTHREAD_COND_INITIALIZER,
        .attention = PTHREAD_COND_INITIALIZER,
        .paused = true,
    };
    for (size_t i = 0; pool->keys && i < config->keys_count; i++) {
        if (config_key_uses(&config->keys[i], token)) {
            pool->keys[i].config = &config->keys[i];
        }
    }
    if (pool->keys) {
        pool->keys[pool->key_count - 1].config = token->audit_key;
    }
    if (!pool->workers || !pool->keys || !start_threads(pool)) {
        stop_workers(pool);
        free_pool(pool);
        return NULL;
    }
    return pool;
}

void pool_stop(struct pool *pool)
{
    stop_workers(pool);
    pthread_join(pool->keeper, NULL);
    pool_sweep(pool);
    /* Not left to C_Finalize: some devices count a session until it is closed by name. */
    while (pool->idle_count > 0) {
        CALL(&pool->module.caller, C_CloseSession, pool->idle[--pool->idle_count]);
    }
    module_finalise(&pool->module);
    free_pool(pool);
}
