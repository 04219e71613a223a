#include "keeper.h"
#include "proof.h"

#include "stirvault/clock.h"

#include <inttypes.h>
#include <sched.h>
#include <stdlib.h>

/* A job outlives this many recoveries, unless the token was only busy. */
#define JOB_FAILURES_MAX 3
#define BUSY_TRIES 6
/* How long after its attempt was given up a signing call counts as stuck. */
#define STUCK_GRACE_MS 1500
/* From the start of a group's first signature. A token that takes longer for one has no groups. */
#define GROUP_US 1000
/* With signatures this swift, a thread for each core keeps the cores busy. */
#define SWIFT_US 150
/* How long after its end a group counts as held up by a call that was expected to be quick. */
#define GROUP_OVERDUE_US 5000

/* Whether the job should end without reaching the token, and how. */
static bool is_hopeless(const struct pool *pool, const struct pool_job *job,
                        enum pool_result *result)
{
    *result = clock_monotonic_ms() >= job->deadline_ms ? POOL_EXPIRED : POOL_UNAVAILABLE;
    return *result == POOL_EXPIRED || pool->stopping || pool->status.health != POOL_READY ||
           job->key->standing == POOL_KEY_LOST;
}

static void finish_unlocked(struct pool *pool, struct pool_job *job, enum pool_result result)
{
    pthread_mutex_unlock(&pool->mutex);
    job->done(job, result);
    pthread_mutex_lock(&pool->mutex);
}

static void finish_group_unlocked(struct pool *pool)
{
    struct list group = pool->group;
    const struct pool_job *first = list_first(&group);
    pool->group = (struct list){0};
    pthread_mutex_unlock(&pool->mutex);
    first->signed_together(&group);
    pthread_mutex_lock(&pool->mutex);
}

static bool attempt(const struct pool *pool, struct session session, CK_OBJECT_HANDLE key,
                    struct pool_job *job, struct pool_fault *fault)
{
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

static bool has_enough_awake(const struct pool *pool)
{
    return (size_t)pool->token->sessions - pool->sleepers >= pool->cores &&
           clock_monotonic_us() < pool->swift_until_us;
}

/* One at a time, each waking the next if there is still work. While the processors are busy, a
 * running worker thus takes job after job, and the others sleep on. Called with the lock held. */
static void wake_worker(struct pool *pool)
{
    if (pool->queue.count > 0 && pool->sleepers > 0 && !pool->waking && !has_enough_awake(pool)) {
        pool->waking = true;
        pthread_cond_signal(&pool->work);
    }
}

/* These five are entered and left with the lock held. */
static bool sign(struct pool *pool, struct session session, struct pool_job *job,
                 struct pool_fault *fault)
{
    CK_OBJECT_HANDLE key = proof_handle(pool, job->key, session);
    pthread_mutex_unlock(&pool->mutex);
    bool ok = attempt(pool, session, key, job, fault);
    pthread_mutex_lock(&pool->mutex);
    job->failures += !ok && !fault->busy;
    return ok;
}

static bool prove(struct pool_worker *worker, struct session session, struct pool_key *key,
                  struct pool_fault *fault)
{
    worker->is_seeking = key->stage < KEY_DOUBTED || worker->pool->handles_are_local;
    fault->outcome = proof_make(worker->pool, session, key, &fault->error);
    worker->is_seeking = false;
    return fault->outcome == OUTCOME_OK;
}

static void finish_signed(struct pool *pool, struct pool_job *job, int64_t begun_us)
{
    int64_t now_us = clock_monotonic_us();
    if (now_us - begun_us < SWIFT_US) {
        pool->swift_until_us = now_us + GROUP_US;
    }
    if (!job->signed_together) {
        finish_unlocked(pool, job, POOL_SIGNED);
        return;
    }
    if (pool->group.count == 0) {
        pool->group_ends_us = begun_us + GROUP_US;
    }
    list_append(&pool->group, &job->node);
    if (pool->group.count == POOL_GROUP_MAX) {
        finish_group_unlocked(pool);
    }
}

/* A job whose key is not proved has that done, and goes back to the head of the queue. */
static void work_on(struct pool_worker *worker, struct pool_job *job)
{
    struct pool *pool = worker->pool;
    struct session session = {&worker->caller, pool->idle[--pool->idle_count]};
    worker->caller.functions = pool->module.caller.functions;
    if (pool->idle_count > 0) {
        wake_worker(pool);
    }
    struct pool_fault fault = {session.handle, job->key->stage, OUTCOME_FAILED};
    bool signs =
        job->key->stage == KEY_PROVED && proof_handle(pool, job->key, session) != CK_INVALID_HANDLE;
    int64_t begun_us = clock_monotonic_us();
    bool ok = signs ? sign(pool, session, job, &fault) : prove(worker, session, job->key, &fault);
    if (!ok) {
        proof_judge_fault(pool, session, job->key, &fault);
    }
    pool->idle[pool->idle_count++] = session.handle;
    if (pool->paused || pool->keeper_waiting) {
        pthread_cond_signal(&pool->attention);
    } else if (pool->idle_count == 1) {
        wake_worker(pool);
    }
    if (ok && signs) {
        finish_signed(pool, job, begun_us);
    } else if (job->failures < JOB_FAILURES_MAX) {
        list_prepend(&pool->queue, &job->node);
    } else {
        finish_unlocked(pool, job, POOL_UNAVAILABLE);
    }
}

/* Whether the group should wait for one more signature, which `next` would be. */
static bool group_grows(const struct pool *pool, const struct pool_job *next)
{
    return next && next->signed_together && next->key->stage == KEY_PROVED &&
           clock_monotonic_us() < pool->group_ends_us;
}

static void *run_worker(void *argument)
{
    struct pool_worker *worker = argument;
    struct pool *pool = worker->pool;
    pthread_setname_np(pthread_self(), "session");
    pthread_mutex_lock(&pool->mutex);
    while (!pool->stopping) {
        bool may_work = !pool->paused && pool->idle_count > (pool->keeper_waiting ? 1 : 0);
        struct pool_job *job = may_work ? proof_first_ready_job(pool) : NULL;
        enum pool_result result = POOL_UNAVAILABLE;
        if (pool->group.count > 0 && !group_grows(pool, job)) {
            finish_group_unlocked(pool);
        } else if (!job) {
            pool->sleepers++;
            pthread_cond_wait(&pool->work, &pool->mutex);
            pool->sleepers--;
            pool->waking = false;
        } else if (is_hopeless(pool, job, &result)) {
            list_remove(&pool->queue, &job->node);
            finish_unlocked(pool, job, result);
        } else {
            list_remove(&pool->queue, &job->node);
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

/* Frees what a slow call on a swift token holds up, and ends the waiting jobs that can no longer be
 * signed. */
static void sweep(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    if (pool->group.count > 0 &&
        (pool->stopping || clock_monotonic_us() > pool->group_ends_us + GROUP_OVERDUE_US)) {
        finish_group_unlocked(pool);
    }
    wake_worker(pool);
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

struct pool_status pool_status(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    struct pool_status status = pool->status;
    pthread_mutex_unlock(&pool->mutex);
    return status;
}

static bool check_caller(const struct caller *caller, int64_t limit_ms, const char *setting,
                         struct error *error)
{
    int64_t since = caller->since_ms;
    return since == 0 || clock_monotonic_ms() - since <= limit_ms ||
           FAIL(error, "%s has not returned for %" PRId64 " ms (see %s)", caller->call, limit_ms,
                setting);
}

static bool check_worker(const struct pool_worker *worker, struct error *error)
{
    const struct config_token *token = worker->pool->token;
    return worker->is_seeking
               ? check_caller(&worker->caller, token->setup_timeout_ms, "setup-timeout-ms", error)
               : check_caller(&worker->caller, token->timeout_ms + STUCK_GRACE_MS, "timeout-ms",
                              error);
}

bool pool_tend(struct pool *pool, struct error *error)
{
    sweep(pool);
    for (size_t i = 0; i < pool->worker_count; i++) {
        if (!check_worker(&pool->workers[i], error)) {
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

static size_t count_cores(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (size_t)CPU_COUNT(&cores) : SIZE_MAX;
}

struct pool *pool_new(const struct config_token *token, const char *state_dir,
                      pool_listener *changed, void *context)
{
    struct pool *pool = malloc(sizeof *pool);
    struct pool_worker *workers = pool ? calloc((size_t)token->sessions, sizeof *workers) : NULL;
    if (!workers) {
        free(pool);
        return NULL;
    }
    *pool = (struct pool){
        .token = token,
        .changed = changed,
        .context = context,
        .workers = workers,
        .cores = count_cores(),
        .module.config = token,
        .login.state_dir = state_dir,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .work = PTHREAD_COND_INITIALIZER,
        .attention = PTHREAD_COND_INITIALIZER,
        .paused = true,
    };
    return pool;
}

bool pool_start(struct pool *pool)
{
    while (pool->worker_count < (size_t)pool->token->sessions) {
        struct pool_worker *worker = &pool->workers[pool->worker_count];
        worker->pool = pool;
        if (pthread_create(&worker->thread, NULL, run_worker, worker) != 0) {
            return false;
        }
        pool->worker_count++;
    }
    pool->has_keeper = pthread_create(&pool->keeper, NULL, keeper_run, pool) == 0;
    return pool->has_keeper;
}

void pool_stop(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->work);
    pthread_cond_signal(&pool->attention);
    pthread_mutex_unlock(&pool->mutex);
    for (size_t i = 0; i < pool->worker_count; i++) {
        pthread_join(pool->workers[i].thread, NULL);
    }
    if (pool->has_keeper) {
        pthread_join(pool->keeper, NULL);
    }
    sweep(pool);
    /* Not left to C_Finalize: some devices count a session until it is closed by name. */
    while (pool->idle_count > 0) {
        CALL(&pool->module.caller, C_CloseSession, pool->idle[--pool->idle_count]);
    }
    module_finalise(&pool->module);
    while (pool->keys.count > 0) {
        pool_remove_key(pool, list_first(&pool->keys));
    }
    login_free(&pool->login);
    free(pool->workers);
    free(pool);
}
