#include "keeper.h"

#include "proof.h"
#include "recovery.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#include <string.h>

#define BACK_OFF_FIRST_MS 50
#define BACK_OFF_MAX_MS 1000
/* How long re-initialising may keep failing before a new process is tried. A module that calmly
 * reports no token is probably right, so it gets longer; so does a token whose other keys may work.
 */
#define PATIENCE_FAILED_MS 3000
#define PATIENCE_LONG_MS 30000
/* Opening sessions yields after this long, to say how many there are so far. */
#define TOP_UP_SLICE_MS 250
#define SURVEY_SLICE_MS 20
#define LOOK_AGAIN_MS 250
/* Work in the background rests this many times as long as it took: while calls wait for a session,
 * and after seeking a lost key in vain. */
#define REST_FOR_CALLS 4
#define REST_IN_VAIN 20

struct keeper {
    struct pool *pool;
    struct survey survey;
    struct pool_status logged;
    int64_t down_since_ms;
    int64_t back_off_ms;
    int64_t next_probe_ms;
    int64_t next_top_up_ms;
    int64_t next_proof_ms;
    int64_t next_retry_ms; /* of any lost key */
    bool warned_of_sessions;
    int64_t resumptions; /* the first is the start */
};

/* Called with the lock held. */
static void publish(struct keeper *keeper, enum pool_health health, const char *problem)
{
    struct pool *pool = keeper->pool;
    struct pool_status *now = &pool->status;
    now->health = health;
    now->sessions = health == POOL_READY ? pool->open : 0;
    now->recoveries = keeper->resumptions > 0 ? keeper->resumptions - 1 : 0;
    error_set(&now->problem, "%s", problem);
    bool news =
        health != keeper->logged.health || strcmp(problem, keeper->logged.problem.text) != 0;
    keeper->logged = *now;
    if (news && health == POOL_READY) {
        LOG(INFO, "token-ready", log_text("token", pool->token->name),
            log_number("sessions", (int64_t)now->sessions));
    } else if (news) {
        LOG(ERROR, health == POOL_DOWN ? "token-down" : "token-refused",
            log_text("token", pool->token->name), log_text("detail", problem));
    }
    pool->changed(pool->context);
}

static int64_t open_sessions(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    int64_t yield_at = clock_monotonic_ms() + TOP_UP_SLICE_MS;
    while (pool->open < (size_t)pool->token->sessions) {
        if (clock_monotonic_ms() >= yield_at) {
            return yield_at;
        }
        struct error error;
        if (recovery_add_session(pool, &error) != OUTCOME_OK) {
            if (!keeper->warned_of_sessions) {
                LOG(WARNING, "sessions-limited", log_text("token", pool->token->name),
                    log_number("sessions", (int64_t)pool->open), log_text("detail", error.text));
            }
            keeper->warned_of_sessions = true;
            return clock_monotonic_ms() + BACK_OFF_MAX_MS;
        }
    }
    return INT64_MAX;
}

/* This and the other tasks are entered and left with the lock held. */
static void top_up(struct keeper *keeper)
{
    pthread_mutex_unlock(&keeper->pool->mutex);
    keeper->next_top_up_ms = open_sessions(keeper);
    pthread_mutex_lock(&keeper->pool->mutex);
    publish(keeper, POOL_READY, "");
}

static void resume(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    pool->paused = false;
    pool->survey_ends_soon = survey_is_wanted(&keeper->survey, pool);
    pthread_cond_broadcast(&pool->work);
    keeper->resumptions++;
    keeper->down_since_ms = 0;
    keeper->back_off_ms = BACK_OFF_FIRST_MS;
    keeper->next_probe_ms = clock_monotonic_ms() + pool->token->probe_interval_ms;
    keeper->next_proof_ms = 0;
    top_up(keeper);
}

/* A new key ends the wait, since it may be all that was missing. */
static void back_off(struct keeper *keeper, enum outcome outcome, const struct error *why)
{
    struct pool *pool = keeper->pool;
    publish(keeper, outcome == OUTCOME_REFUSED ? POOL_REFUSED : POOL_DOWN, why->text);
    int64_t now = clock_monotonic_ms();
    if (keeper->down_since_ms == 0 || outcome == OUTCOME_REFUSED) {
        keeper->down_since_ms = now;
    }
    int64_t patience =
        outcome == OUTCOME_ABSENT || pool->has_untried_keys ? PATIENCE_LONG_MS : PATIENCE_FAILED_MS;
    pool->exhausted = now - keeper->down_since_ms >= patience;
    uint64_t additions = pool->additions;
    while (!pool->stopping && additions == pool->additions &&
           clock_wait(&pool->attention, &pool->mutex, now + keeper->back_off_ms)) {
    }
    keeper->back_off_ms *= 2;
    if (keeper->back_off_ms > BACK_OFF_MAX_MS) {
        keeper->back_off_ms = BACK_OFF_MAX_MS;
    }
}

static void recover(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    bool was_serving = pool->status.health == POOL_READY;
    enum recovery_step step = !was_serving       ? STEP_INITIALISE
                              : pool->fault.busy ? STEP_PROBE
                                                 : STEP_SESSION;
    uint64_t additions = pool->additions;
    struct error error = {""};
    pthread_mutex_unlock(&pool->mutex);
    enum outcome outcome = recovery_climb(pool, &keeper->survey, &step, &error);
    pthread_mutex_lock(&pool->mutex);
    if (outcome == OUTCOME_OK && was_serving) {
        LOG(WARNING, "token-recovered", log_text("token", pool->token->name),
            log_text("step", recovery_step_name(step)), log_text("fault", pool->fault.error.text));
    }
    if (outcome == OUTCOME_OK) {
        resume(keeper);
    } else if (additions == pool->additions) {
        back_off(keeper, outcome, &error);
    }
}

/* Takes the session that has been idle longest, so that in time the probes reach them all. */
static bool borrow(struct pool *pool, struct session *session)
{
    pool->keeper_waiting = true;
    while (pool->idle_count == 0) {
        pthread_cond_wait(&pool->attention, &pool->mutex);
    }
    pool->keeper_waiting = false;
    if (pool->paused) {
        return false;
    }
    *session = (struct session){&pool->module.caller, pool->idle[0]};
    memmove(pool->idle, pool->idle + 1, --pool->idle_count * sizeof *pool->idle);
    return true;
}

static void give_back(struct pool *pool, struct session session)
{
    pool->idle[pool->idle_count++] = session.handle;
    pthread_cond_broadcast(&pool->work);
}

static bool prove(struct pool *pool, struct session session, struct pool_key *key)
{
    struct pool_fault fault = {session.handle, key->stage};
    fault.outcome = proof_make(pool, session, key, &fault.error);
    if (fault.outcome != OUTCOME_OK) {
        proof_judge_fault(pool, session, key, &fault);
    }
    return fault.outcome == OUTCOME_OK;
}

static int rank_proved(const struct pool *pool, const struct pool_key *key)
{
    (void)pool;
    return !key->claimed && key->stage == KEY_PROVED;
}

/* A real signature, since nothing less is sure to reach the device. It is made under load too,
 * where it shows that the handle still names the right key. */
static void probe(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    keeper->next_probe_ms = clock_monotonic_ms() + pool->token->probe_interval_ms;
    struct session session;
    if (borrow(pool, &session)) {
        struct pool_key *key = proof_pick(pool, rank_proved);
        if (key) {
            prove(pool, session, key);
        }
        give_back(pool, session);
    }
}

static int rank_unproved(const struct pool *pool, const struct pool_key *key)
{
    (void)pool;
    return !key->claimed && key->stage != KEY_PROVED && key->standing != POOL_KEY_LOST;
}

static int rank_lost(const struct pool *pool, const struct pool_key *key)
{
    (void)pool;
    return !key->claimed && key->standing == POOL_KEY_LOST && clock_monotonic_ms() >= key->retry_ms
               ? 1 + (int)key->stage
               : 0;
}

/* False if there is nothing to do for now. */
static bool prove_next(struct keeper *keeper, struct session session)
{
    struct pool *pool = keeper->pool;
    if (survey_is_wanted(&keeper->survey, pool)) {
        survey_advance(&keeper->survey, pool, session, SURVEY_SLICE_MS);
        return true;
    }
    pool->survey_ends_soon = false;
    int64_t begun_ms = clock_monotonic_ms();
    struct pool_key *key = proof_pick(pool, rank_unproved);
    bool is_retry = !key && begun_ms >= keeper->next_retry_ms;
    key = is_retry ? proof_pick(pool, rank_lost) : key;
    if (key && !prove(pool, session, key) && is_retry) {
        int64_t now = clock_monotonic_ms();
        keeper->next_retry_ms = now + REST_IN_VAIN * (now - begun_ms + 1);
    }
    return key != NULL;
}

static void prove_in_background(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    struct session session;
    if (borrow(pool, &session)) {
        int64_t begun_ms = clock_monotonic_ms();
        bool worked = prove_next(keeper, session);
        int64_t now = clock_monotonic_ms();
        bool calls_wait = pool->idle_count == 0 && proof_first_ready_job(pool);
        keeper->next_proof_ms = now + (!worked      ? LOOK_AGAIN_MS
                                       : calls_wait ? REST_FOR_CALLS * (now - begun_ms + 1)
                                                    : 0);
        give_back(pool, session);
    }
}

static bool all_are_proved(const struct pool *pool)
{
    const struct pool_key *key = list_first(&pool->keys);
    while (key && key->stage == KEY_PROVED) {
        key = list_next(&key->node);
    }
    return !key;
}

static int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static void take_turn(struct keeper *keeper)
{
    struct pool *pool = keeper->pool;
    int64_t now = clock_monotonic_ms();
    int64_t next_proof_ms = all_are_proved(pool) ? INT64_MAX : keeper->next_proof_ms;
    uint64_t additions = pool->additions;
    if (pool->paused && pool->idle_count < pool->open) {
        pthread_cond_wait(&pool->attention, &pool->mutex);
    } else if (pool->paused) {
        recover(keeper);
    } else if (now >= keeper->next_top_up_ms) {
        top_up(keeper);
    } else if (now >= keeper->next_probe_ms) {
        probe(keeper);
    } else if (now >= next_proof_ms) {
        prove_in_background(keeper);
    } else {
        clock_wait(&pool->attention, &pool->mutex,
                   earlier(next_proof_ms, earlier(keeper->next_probe_ms, keeper->next_top_up_ms)));
    }
    keeper->next_proof_ms = additions == pool->additions ? keeper->next_proof_ms : 0;
}

void *keeper_run(void *pool)
{
    pthread_setname_np(pthread_self(), "keeper");
    struct keeper keeper = {.pool = pool, .back_off_ms = BACK_OFF_FIRST_MS};
    pthread_mutex_lock(&keeper.pool->mutex);
    while (!keeper.pool->stopping) {
        take_turn(&keeper);
    }
    pthread_mutex_unlock(&keeper.pool->mutex);
    survey_reset(&keeper.survey);
    return NULL;
}
