/* The one thread that owns the token's state. It decides when to recover, probe and open sessions;
 * recovery.c knows how. */
#include "recovery.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#include <string.h>

#define BACK_OFF_FIRST_MS 50
#define BACK_OFF_MAX_MS 1000
/* How long re-initialising may keep failing before a new process is tried. A module that calmly
 * reports no token is probably right, so it gets longer. */
#define PATIENCE_FAILED_MS 3000
#define PATIENCE_ABSENT_MS 30000
/* Opening sessions yields after this long, to say how many there are so far. */
#define TOP_UP_SLICE_MS 250

struct keeper {
    struct pool *pool;
    enum outcome outcome; /* of the last recovery or look-up, with `problem` */
    struct error problem;
    int64_t down_since_ms;
    int64_t back_off_ms;
    int64_t next_probe_ms;
    int64_t next_mend_ms; /* when to try again for missing sessions and keys */
    size_t probed;        /* the key that was probed last */
    bool warned_of_sessions;
    int64_t resumptions; /* the first is the start */
};

static void publish(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    struct pool_status now = {
        .health = keeper->outcome == OUTCOME_OK        ? POOL_READY
                  : keeper->outcome == OUTCOME_REFUSED ? POOL_REFUSED
                                                       : POOL_DOWN,
        .sessions = recovery_count_usable(pool) > 0 ? pool->open : 0,
        .recoveries = keeper->resumptions > 0 ? keeper->resumptions - 1 : 0,
    };
    error_set(&now.problem, "%s", keeper->outcome == OUTCOME_OK ? "" : keeper->problem.text);
    for (size_t i = 0; i < pool->key_count; i++) {
        if (pool->keys[i].usable) {
            buffer_add(&now.usable, digest_view(&pool->keys[i].config->digest));
        }
    }
    pthread_mutex_lock(&pool->mutex);
    struct pool_status before = pool->status;
    pool->status = now;
    pthread_mutex_unlock(&pool->mutex);

    bool news = now.health != before.health || strcmp(now.problem.text, before.problem.text) != 0;
    if (news && now.health == POOL_READY) {
        LOG(INFO, "token-ready", log_text("token", pool->token->name),
            log_number("sessions", (int64_t)now.sessions));
    } else if (news) {
        LOG(ERROR, now.health == POOL_DOWN ? "token-down" : "token-refused",
            log_text("token", pool->token->name), log_text("detail", now.problem.text));
    }
    if (news || now.sessions != before.sessions ||
        !view_equal(buffer_view(&now.usable), buffer_view(&before.usable))) {
        pool->callbacks.changed(pool->callbacks.context);
    }
    buffer_free(&before.usable);
    pool_sweep(pool);
}

static void top_up(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    int64_t yield_at = clock_monotonic_ms() + TOP_UP_SLICE_MS;
    while (pool->open < (size_t)pool->token->sessions) {
        if (clock_monotonic_ms() >= yield_at) {
            keeper->next_mend_ms = yield_at;
            return;
        }
        struct error error;
        if (recovery_add_session(pool, &error) != OUTCOME_OK) {
            if (!keeper->warned_of_sessions) {
                LOG(WARNING, "sessions-limited", log_text("token", pool->token->name),
                    log_number("sessions", (int64_t)pool->open), log_text("detail", error.text));
            }
            keeper->warned_of_sessions = true;
            break;
        }
    }
    bool whole = pool->open == (size_t)pool->token->sessions && keeper->outcome == OUTCOME_OK;
    keeper->next_mend_ms = whole ? INT64_MAX : clock_monotonic_ms() + BACK_OFF_MAX_MS;
}

static void resume(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    pthread_mutex_lock(&pool->mutex);
    pool->paused = false;
    pthread_cond_broadcast(&pool->work);
    pthread_mutex_unlock(&pool->mutex);
    keeper->resumptions++;
    keeper->down_since_ms = 0;
    keeper->back_off_ms = BACK_OFF_FIRST_MS;
    keeper->next_probe_ms = clock_monotonic_ms() + pool->token->probe_interval_ms;
    top_up(keeper);
    publish(keeper);
}

static void back_off(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    publish(keeper);
    int64_t now = clock_monotonic_ms();
    if (keeper->down_since_ms == 0 || keeper->outcome == OUTCOME_REFUSED) {
        keeper->down_since_ms = now;
    }
    int64_t patience = keeper->outcome == OUTCOME_ABSENT ? PATIENCE_ABSENT_MS : PATIENCE_FAILED_MS;
    pthread_mutex_lock(&pool->mutex);
    pool->exhausted = now - keeper->down_since_ms >= patience;
    while (!pool->stopping &&
           clock_wait(&pool->attention, &pool->mutex, now + keeper->back_off_ms)) {
    }
    pthread_mutex_unlock(&pool->mutex);
    keeper->back_off_ms *= 2;
    if (keeper->back_off_ms > BACK_OFF_MAX_MS) {
        keeper->back_off_ms = BACK_OFF_MAX_MS;
    }
}

static void recover(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    bool was_serving = recovery_count_usable(pool) > 0;
    enum recovery_step step = !was_serving       ? STEP_INITIALISE
                              : pool->fault.busy ? STEP_PROBE
                                                 : STEP_SESSION;
    struct error error = {""};
    enum outcome outcome = recovery_climb(pool, &step, &error);
    /* The steps below a look-up say nothing about keys that were missing already. */
    if (step >= STEP_FIND_KEY) {
        keeper->outcome = outcome;
        keeper->problem = error;
    }
    if (recovery_count_usable(pool) == 0) {
        back_off(keeper);
        return;
    }
    if (was_serving) {
        LOG(WARNING, "token-recovered", log_text("token", pool->token->name),
            log_text("step", recovery_step_name(step)), log_text("fault", pool->fault.error.text));
    }
    resume(keeper);
}

/* Takes the session that has been idle longest, so that in time the probes reach them all. */
static bool borrow(struct pool *pool, struct session *session)
{
    pthread_mutex_lock(&pool->mutex);
    pool->keeper_waiting = true;
    while (pool->idle_count == 0) {
        pthread_cond_wait(&pool->attention, &pool->mutex);
    }
    pool->keeper_waiting = false;
    bool lent = !pool->paused;
    if (lent) {
        *session = (struct session){&pool->module.caller, pool->idle[0]};
        memmove(pool->idle, pool->idle + 1, --pool->idle_count * sizeof *pool->idle);
    }
    pthread_mutex_unlock(&pool->mutex);
    return lent;
}

static void give_back(struct pool *pool, struct session session, const struct error *failure)
{
    pthread_mutex_lock(&pool->mutex);
    pool->idle[pool->idle_count++] = session.handle;
    if (failure && !pool->paused) {
        pool->paused = true;
        pool->fault = (struct pool_fault){.session = session.handle, .error = *failure};
    }
    pthread_cond_broadcast(&pool->work);
    pthread_mutex_unlock(&pool->mutex);
}

/* A real signature, since nothing less is sure to reach the device. It is made under load too,
 * where it shows that the handle still names the right key. */
static void probe(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    keeper->next_probe_ms = clock_monotonic_ms() + pool->token->probe_interval_ms;
    do {
        keeper->probed = (keeper->probed + 1) % pool->key_count;
    } while (!pool->keys[keeper->probed].usable);
    const struct pool_key *key = &pool->keys[keeper->probed];
    struct session session;
    if (borrow(pool, &session)) {
        struct error error;
        enum outcome outcome = key_prove(session, key->handle, key->config->public_key, &error);
        give_back(pool, session, outcome == OUTCOME_OK ? NULL : &error);
    }
}

static void mend(struct keeper *keeper)
{
    struct session session;
    if (keeper->outcome != OUTCOME_OK && borrow(keeper->pool, &session)) {
        keeper->outcome = recovery_find_keys(keeper->pool, session, &keeper->problem);
        give_back(keeper->pool, session,
                  keeper->outcome == OUTCOME_DROPPED ? &keeper->problem : NULL);
    }
    top_up(keeper);
    publish(keeper);
}

typedef void keeper_task(struct keeper *keeper);

/* Waits until there is something to do; null once the pool stops. */
static keeper_task *await_task(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    keeper_task *task = NULL;
    pthread_mutex_lock(&pool->mutex);
    while (!task && !pool->stopping) {
        bool probe_first = keeper->next_probe_ms <= keeper->next_mend_ms;
        int64_t due = probe_first ? keeper->next_probe_ms : keeper->next_mend_ms;
        if (pool->paused && pool->idle_count < pool->open) {
            pthread_cond_wait(&pool->attention, &pool->mutex);
        } else if (pool->paused) {
            task = recover;
        } else if (clock_monotonic_ms() >= due) {
            task = probe_first ? probe : mend;
        } else {
            clock_wait(&pool->attention, &pool->mutex, due);
        }
    }
    pthread_mutex_unlock(&pool->mutex);
    return task;
}

void *keeper_run(void *argument)
{
    pthread_setname_np(pthread_self(), "keeper");
    struct keeper keeper = {.pool = argument, .back_off_ms = BACK_OFF_FIRST_MS};
    for (keeper_task *task = await_task(&keeper); task; task = await_task(&keeper)) {
        task(&keeper);
    }
    return NULL;
}
