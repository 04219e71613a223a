#include "recovery.h"
#include "module/events.h"

#include "stirvault/log.h"

/* How often a token may forget its sessions or login in one recovery, before it counts as down. */
#define DROPS_MAX 8

const char *recovery_step_name(enum recovery_step step)
{
    static const char *const NAMES[] = {"probe", "session", "login", "find-key", "initialise"};
    return NAMES[step];
}

static struct session first_session(struct pool *pool)
{
    return (struct session){&pool->module.caller, pool->idle[0]};
}

size_t recovery_count_usable(const struct pool *pool)
{
    size_t count = 0;
    for (size_t i = 0; i < pool->key_count; i++) {
        count += pool->keys[i].usable;
    }
    return count;
}

enum outcome recovery_add_session(struct pool *pool, struct error *error)
{
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    enum outcome outcome = module_open_session(&pool->module, &session, error);
    if (outcome != OUTCOME_OK) {
        return outcome;
    }
    pthread_mutex_lock(&pool->mutex);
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

static enum outcome prove_keys(struct pool *pool, CK_SESSION_HANDLE handle, struct error *error)
{
    struct session session = {&pool->module.caller, handle};
    for (size_t i = 0; i < pool->key_count; i++) {
        const struct pool_key *key = &pool->keys[i];
        if (key->usable &&
            key_prove(session, key->handle, key->config->public_key, error) != OUTCOME_OK) {
            return OUTCOME_FAILED; /* even on a mismatch: it is the handle that is wrong */
        }
    }
    return OUTCOME_OK;
}

static void forget_keys(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    for (size_t i = 0; i < pool->key_count; i++) {
        pool->keys[i].usable = false;
    }
    pthread_mutex_unlock(&pool->mutex);
}

static enum outcome find_key(struct pool *pool, struct session session, struct pool_key *key,
                             struct error *error)
{
    CK_OBJECT_HANDLE handle = CK_INVALID_HANDLE;
    bool unprotected = false;
    enum outcome outcome = key_acquire(session, key->config, &handle, &unprotected, error);
    /* Without a login, private keys are hidden, which looks just as if they were missing. */
    if (outcome == OUTCOME_REFUSED && login_is_lost(&pool->module, session.handle)) {
        error_prefix(error, "the token has dropped the login");
        return OUTCOME_DROPPED;
    }
    if (outcome != OUTCOME_OK) {
        return outcome;
    }
    events_report("key-proved",
                  json_pack("{sssssssb}", "token", pool->token->name, "credential",
                            key->config->name, "key", key_fingerprint(key->config->public_key).text,
                            "unprotected", unprotected));
    if (unprotected && !key->warned) {
        LOG(WARNING, "key-unprotected", log_text("token", pool->token->name),
            log_text("credential", key->config->name),
            log_text("detail", "the key is extractable or not sensitive, so it can leave the "
                               "token; it is used only because allow-extractable-key is set"));
    }
    pthread_mutex_lock(&pool->mutex);
    *key = (struct pool_key){key->config, handle, .usable = true, .warned = unprotected};
    pthread_mutex_unlock(&pool->mutex);
    return OUTCOME_OK;
}

enum outcome recovery_find_keys(struct pool *pool, struct session session, struct error *error)
{
    enum outcome worst = OUTCOME_OK;
    for (size_t i = 0; i < pool->key_count; i++) {
        struct pool_key *key = &pool->keys[i];
        struct error why;
        enum outcome outcome =
            key->config && !key->usable ? find_key(pool, session, key, &why) : OUTCOME_OK;
        /* A passing fault outranks a refusal, which it may have caused. */
        if (outcome != OUTCOME_OK && (worst == OUTCOME_OK || worst == OUTCOME_REFUSED)) {
            worst = outcome;
            *error = why;
        }
    }
    return worst;
}

static enum outcome start_over(struct pool *pool, struct error *error)
{
    forget_keys(pool);
    close_sessions(pool, 0);
    enum outcome outcome = module_initialise(&pool->module, error);
    outcome = outcome != OUTCOME_OK ? outcome : module_find_token(&pool->module, error);
    outcome = outcome != OUTCOME_OK ? outcome : recovery_add_session(pool, error);
    outcome = outcome != OUTCOME_OK
                  ? outcome
                  : login_session(&pool->login, &pool->module, pool->idle[0], error);
    return outcome != OUTCOME_OK ? outcome : recovery_find_keys(pool, first_session(pool), error);
}

static enum outcome take_step(struct pool *pool, enum recovery_step step, struct error *error)
{
    enum outcome outcome = OUTCOME_OK;
    switch (step) {
    case STEP_PROBE:
        return prove_keys(pool, pool->fault.session, error);
    case STEP_SESSION:
        outcome = renew_sessions(pool, error);
        break;
    case STEP_LOGIN:
        outcome = login_session(&pool->login, &pool->module, pool->idle[0], error);
        break;
    case STEP_FIND_KEY:
        forget_keys(pool);
        return recovery_find_keys(pool, first_session(pool), error);
    case STEP_INITIALISE:
        return start_over(pool, error);
    }
    return outcome != OUTCOME_OK ? outcome : prove_keys(pool, pool->idle[0], error);
}

enum outcome recovery_climb(struct pool *pool, enum recovery_step *step, struct error *error)
{
    /* Requests wait only for a token that was serving; any other can come back after a pause. */
    int drops_left = *step < STEP_INITIALISE ? DROPS_MAX : 0;
    for (;; ++*step) {
        *step = pool->open > 0 ? *step : STEP_INITIALISE;
        enum outcome outcome = take_step(pool, *step, error);
        while (*step == STEP_INITIALISE && outcome == OUTCOME_DROPPED && drops_left-- > 0) {
            outcome = take_step(pool, *step, error);
        }
        /* One tenant's missing key is no reason to take the token from the others. */
        bool partial =
            *step == STEP_FIND_KEY && outcome == OUTCOME_REFUSED && recovery_count_usable(pool) > 0;
        if (outcome == OUTCOME_OK || partial || *step == STEP_INITIALISE) {
            return outcome;
        }
    }
}
