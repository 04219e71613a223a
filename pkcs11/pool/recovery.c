#include "recovery.h"

#include "proof.h"

#include "stirvault/clock.h"

/* How often a token may forget its sessions or login in one recovery, before it counts as down. */
#define DROPS_MAX 8
/* A step has failed once this many keys have, since any one of them may be at fault itself. */
#define FAILURES_MAX 3
#define ROUND_MS 2000
#define SURVEY_SLICE_MS 250

const char *recovery_step_name(enum recovery_step step)
{
    static const char *const NAMES[] = {"probe", "session", "login", "find-key", "initialise"};
    return NAMES[step];
}

/* The standard lets all of a program's sessions share a handle, but not every token does. A wrong
 * "no", as for a key that has just been deleted, costs only some searches. */
static bool shares_handles(struct pool *pool, CK_SESSION_HANDLE newcomer)
{
    pthread_mutex_lock(&pool->mutex);
    const struct pool_key *key = list_first(&pool->keys);
    while (key && key->stage != KEY_PROVED) {
        key = list_next(&key->node);
    }
    bool is_known = !key || pool->paused || pool->handles_are_local || pool->open != 1;
    CK_OBJECT_HANDLE handle = is_known ? CK_INVALID_HANDLE : key->handle;
    pthread_mutex_unlock(&pool->mutex);
    CK_OBJECT_CLASS class = CKO_PRIVATE_KEY;
    CK_RV result = is_known ? CKR_OK
                            : search_read((struct session){&pool->module.caller, newcomer}, handle,
                                          CKA_CLASS, &class, &(size_t){sizeof class});
    return result != CKR_OBJECT_HANDLE_INVALID && result != CKR_KEY_HANDLE_INVALID;
}

enum outcome recovery_add_session(struct pool *pool, struct error *error)
{
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    enum outcome outcome = module_open_session(&pool->module, &session, error);
    if (outcome != OUTCOME_OK) {
        return outcome;
    }
    bool is_shared = shares_handles(pool, session);
    pthread_mutex_lock(&pool->mutex);
    if (!is_shared) {
        pool->handles_are_local = true;
        proof_doubt_all(pool, KEY_DOUBTED);
    }
    pool->idle[pool->idle_count++] = session;
    pool->open++;
    pthread_cond_signal(&pool->work);
    pthread_mutex_unlock(&pool->mutex);
    return OUTCOME_OK;
}

static CK_SESSION_HANDLE withdraw_session(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    CK_SESSION_HANDLE session = pool->idle[--pool->idle_count];
    pool->open--;
    pthread_mutex_unlock(&pool->mutex);
    return session;
}

static void close_sessions(struct pool *pool, size_t keep)
{
    while (pool->open > keep) {
        CALL(&pool->module.caller, C_CloseSession, withdraw_session(pool));
    }
}

/* After one session has failed, none is trusted. One stays until the first new one is open, so
 * that a login that still holds is not lost; the keeper opens the others once signing goes on. */
static enum outcome renew_sessions(struct pool *pool, struct error *error)
{
    close_sessions(pool, 1);
    CK_SESSION_HANDLE old = withdraw_session(pool);
    enum outcome outcome = recovery_add_session(pool, error);
    /* A module that has restarted may give the old number to the new session. */
    if (outcome != OUTCOME_OK || pool->idle[0] != old) {
        CALL(&pool->module.caller, C_CloseSession, old);
    }
    return outcome == OUTCOME_OK ? outcome : recovery_add_session(pool, error);
}

static int rank_good_keys(const struct pool *pool, const struct pool_key *key)
{
    return key->tried_in == pool->round || key->standing == POOL_KEY_LOST ? 0 : 1 + (int)key->stage;
}

static int rank_all_keys(const struct pool *pool, const struct pool_key *key)
{
    return key->tried_in == pool->round
               ? 0
               : 1 + 2 * (int)key->stage + (key->standing != POOL_KEY_LOST);
}

/* Tries a few keys that should work, having first taken them all back to `stage`. */
static enum outcome prove_one(struct pool *pool, CK_SESSION_HANDLE handle, enum key_stage stage,
                              struct error *error)
{
    enum outcome outcome = OUTCOME_FAILED;
    pthread_mutex_lock(&pool->mutex);
    proof_doubt_all(pool, stage);
    pool->round++;
    for (int i = 0; i < FAILURES_MAX && outcome != OUTCOME_OK; i++) {
        struct pool_key *key = proof_pick(pool, rank_good_keys);
        if (key) {
            key->tried_in = pool->round;
            outcome = proof_make(pool, (struct session){&pool->module.caller, handle}, key, error);
        }
    }
    pthread_mutex_unlock(&pool->mutex);
    return outcome;
}

/* Any number of keys may be at fault themselves, so this goes on through them: through refusals to
 * the end, and through other failures for a while, after which the next round takes over. A passing
 * fault outranks a refusal, which it may have caused. Called with the lock held. */
static enum outcome prove_any(struct pool *pool, struct survey *survey, struct error *error)
{
    struct session session = {&pool->module.caller, pool->idle[0]};
    enum outcome worst = FAIL_AS(OUTCOME_REFUSED, error, "it has been given no key");
    size_t tried = 0;
    int64_t until_ms = clock_monotonic_ms() + ROUND_MS;
    pool->round++;
    for (struct pool_key *key = proof_pick(pool, rank_all_keys); key;
         key = proof_pick(pool, rank_all_keys)) {
        struct error why = {""};
        key->tried_in = pool->round;
        tried++;
        enum outcome outcome = proof_make(pool, session, key, &why);
        if (worst == OUTCOME_REFUSED || outcome == OUTCOME_OK) {
            worst = outcome;
            *error = why;
        }
        if (outcome == OUTCOME_REFUSED) {
            proof_lose(pool, key, &why);
        }
        if (pool->stopping || (outcome != OUTCOME_REFUSED && outcome != OUTCOME_FAILED)) {
            break;
        }
        if (outcome == OUTCOME_FAILED && clock_monotonic_ms() >= until_ms) {
            pool->has_untried_keys = tried < pool->keys.count;
            break;
        }
        while (!pool->stopping && survey_is_wanted(survey, pool)) {
            survey_advance(survey, pool, session, SURVEY_SLICE_MS);
        }
    }
    return worst;
}

static enum outcome start_over(struct pool *pool, struct survey *survey, struct error *error)
{
    pool->has_untried_keys = false;
    close_sessions(pool, 0);
    enum outcome outcome = module_initialise(&pool->module, error);
    outcome = outcome != OUTCOME_OK ? outcome : module_find_token(&pool->module, error);
    outcome = outcome != OUTCOME_OK ? outcome : recovery_add_session(pool, error);
    outcome = outcome != OUTCOME_OK
                  ? outcome
                  : login_session(&pool->login, &pool->module, pool->idle[0], error);
    pthread_mutex_lock(&pool->mutex);
    proof_doubt_all(pool, KEY_SOUGHT);
    pool->handles_are_local = false;
    outcome = outcome != OUTCOME_OK ? outcome : prove_any(pool, survey, error);
    pthread_mutex_unlock(&pool->mutex);
    return outcome;
}

static enum outcome take_step(struct pool *pool, struct survey *survey, enum recovery_step step,
                              struct error *error)
{
    survey_reset(survey);
    enum outcome outcome = OUTCOME_OK;
    switch (step) {
    case STEP_PROBE:
        return prove_one(pool, pool->fault.session, KEY_DOUBTED, error);
    case STEP_SESSION:
        outcome = renew_sessions(pool, error);
        break;
    case STEP_LOGIN:
        outcome = login_session(&pool->login, &pool->module, pool->idle[0], error);
        break;
    case STEP_FIND_KEY:
        return prove_one(pool, pool->idle[0], KEY_SOUGHT, error);
    case STEP_INITIALISE:
        return start_over(pool, survey, error);
    }
    return outcome != OUTCOME_OK ? outcome : prove_one(pool, pool->idle[0], KEY_DOUBTED, error);
}

enum outcome recovery_climb(struct pool *pool, struct survey *survey, enum recovery_step *step,
                            struct error *error)
{
    /* Requests wait only for a token that was serving; any other can come back after a pause. */
    int drops_left = *step < STEP_INITIALISE ? DROPS_MAX : 0;
    for (;; ++*step) {
        *step = pool->open > 0 ? *step : STEP_INITIALISE;
        enum outcome outcome = take_step(pool, survey, *step, error);
        while (*step == STEP_INITIALISE && outcome == OUTCOME_DROPPED && drops_left-- > 0) {
            outcome = take_step(pool, survey, *step, error);
        }
        if (outcome == OUTCOME_OK || *step == STEP_INITIALISE) {
            return outcome;
        }
    }
}
