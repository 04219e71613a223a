#include "proof.h"

#include "module/events.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#include <stdlib.h>
#include <string.h>

#define STRIKES_MAX 3
/* The first may have been deleted together with the key that failed. */
#define WITNESSES_MAX 2
#define RETRY_MS 1000

struct pool_key *proof_pick(struct pool *pool, key_rank *rank)
{
    struct pool_key *best = NULL;
    int best_rank = 0;
    for (struct pool_key *key = list_first(&pool->keys); key; key = list_next(&key->node)) {
        int its_rank = rank(pool, key);
        best = its_rank > best_rank ? key : best;
        best_rank = its_rank > best_rank ? its_rank : best_rank;
    }
    if (best) {
        list_remove(&pool->keys, &best->node);
        list_append(&pool->keys, &best->node);
    }
    return best;
}

static bool must_wait(const struct pool *pool, const struct pool_key *key)
{
    return key->stage != KEY_PROVED &&
           (key->claimed || (key->stage == KEY_SOUGHT && pool->survey_ends_soon));
}

struct pool_job *proof_first_ready_job(const struct pool *pool)
{
    struct pool_job *job = list_first(&pool->queue);
    while (job && must_wait(pool, job->key)) {
        job = list_next(&job->node);
    }
    return job;
}

void proof_doubt_all(struct pool *pool, enum key_stage stage)
{
    pool->doubts++;
    for (struct pool_key *key = list_first(&pool->keys); key; key = list_next(&key->node)) {
        key->stage = key->stage < stage ? key->stage : stage;
    }
}

CK_OBJECT_HANDLE proof_handle(const struct pool *pool, const struct pool_key *key,
                              struct session session)
{
    if (!pool->handles_are_local) {
        return key->stage == KEY_SOUGHT ? CK_INVALID_HANDLE : key->handle;
    }
    const struct local_handle *local = (const void *)key->local_handles.data;
    for (size_t i = 0; key->stage == KEY_PROVED && i < key->local_handles.len / sizeof *local;
         i++) {
        if (local[i].session == session.handle) {
            return local[i].handle;
        }
    }
    return CK_INVALID_HANDLE;
}

/* A doubt is a doubt in every session, and each must prove its handle anew. */
static bool keep_handle(struct pool *pool, struct pool_key *key, struct session session,
                        CK_OBJECT_HANDLE handle)
{
    key->handle = handle;
    if (key->stage != KEY_PROVED) {
        buffer_free(&key->local_handles);
    }
    if (pool->handles_are_local && proof_handle(pool, key, session) == CK_INVALID_HANDLE) {
        struct local_handle local = {session.handle, handle};
        buffer_add(&key->local_handles, (struct view){(const char *)&local, sizeof local});
    }
    return !key->local_handles.failed;
}

static enum outcome acquire(const struct pool *pool, struct session session, struct pool_key *key,
                            bool is_news, CK_OBJECT_HANDLE *handle, struct error *error)
{
    const struct wanted_key *wanted = &key->wanted;
    bool unprotected = false;
    enum outcome outcome = key_acquire(session, wanted, handle, &unprotected, error);
    /* Without a login, private keys are hidden, which looks just as if they were missing. */
    if (outcome == OUTCOME_REFUSED &&
        login_is_lost(&pool->module, session.caller, session.handle)) {
        error_prefix(error, "the token has dropped the login");
        return OUTCOME_DROPPED;
    }
    if (outcome != OUTCOME_OK || !is_news) {
        return outcome;
    }
    events_report("key-proved",
                  json_pack("{sssssssb}", "token", pool->token->name, "credential", wanted->owner,
                            "key", wanted->half.fingerprint.text, "unprotected", unprotected));
    if (unprotected && !key->warned) {
        LOG(WARNING, "key-unprotected", log_text("token", pool->token->name),
            log_text("credential", wanted->owner),
            log_text("detail", "the key is extractable or not sensitive, so it can leave the "
                               "token; it is used only because allow-extractable-key is set"));
    }
    key->warned = unprotected;
    return OUTCOME_OK;
}

static void note_good(struct pool *pool, struct pool_key *key)
{
    if (key->standing == POOL_KEY_LOST) {
        LOG(INFO, "key-recovered", log_text("token", pool->token->name),
            log_text("credential", key->wanted.owner));
    }
    if (key->standing != POOL_KEY_GOOD) {
        key->standing = POOL_KEY_GOOD;
        pool->changed(pool->context);
    }
    key->strikes = 0;
}

enum outcome proof_make(struct pool *pool, struct session session, struct pool_key *key,
                        struct error *error)
{
    enum key_stage stage = key->stage;
    CK_OBJECT_HANDLE handle = proof_handle(pool, key, session);
    uint64_t doubts = pool->doubts;
    key->claimed++;
    pthread_mutex_unlock(&pool->mutex);

    enum outcome outcome = stage < KEY_DOUBTED || handle == CK_INVALID_HANDLE
                               ? acquire(pool, session, key, stage < KEY_DOUBTED, &handle, error)
                               : key_prove_wanted(session, handle, &key->wanted, error);

    pthread_mutex_lock(&pool->mutex);
    key->claimed--;
    pthread_cond_broadcast(&pool->work);
    if (outcome == OUTCOME_OK) {
        bool is_kept = keep_handle(pool, key, session, handle);
        key->stage = is_kept && doubts == pool->doubts ? KEY_PROVED : KEY_DOUBTED;
        note_good(pool, key);
    }
    return outcome;
}

void proof_lose(struct pool *pool, struct pool_key *key, const struct error *why)
{
    key->stage = KEY_SOUGHT;
    key->retry_ms = clock_monotonic_ms() + RETRY_MS;
    if (key->standing != POOL_KEY_LOST || strcmp(key->problem.text, why->text) != 0) {
        key->standing = POOL_KEY_LOST;
        key->problem = *why;
        LOG(ERROR, "key-refused", log_text("token", pool->token->name),
            log_text("credential", key->wanted.owner), log_text("detail", why->text));
        pool->changed(pool->context);
    }
}

static int rank_as_witness(const struct pool *pool, const struct pool_key *key)
{
    (void)pool;
    return !key->accused && key->stage >= KEY_DOUBTED;
}

/* A witness is not claimed, so that any number of threads can call on the only one. */
static bool another_key_signs(struct pool *pool, struct session session)
{
    bool signs = false;
    for (int i = 0; i < WITNESSES_MAX && !signs && !pool->paused; i++) {
        const struct pool_key *witness = proof_pick(pool, rank_as_witness);
        if (!witness) {
            break;
        }
        CK_OBJECT_HANDLE handle = proof_handle(pool, witness, session);
        char *name = strdup(witness->wanted.name);
        struct wanted_key wanted = {NULL, name, witness->wanted.half, .allow_extractable = true,
                                    .may_have_namesakes = true};
        pthread_mutex_unlock(&pool->mutex);
        struct error ignored;
        signs = handle != CK_INVALID_HANDLE
                    ? key_prove_wanted(session, handle, &wanted, &ignored) == OUTCOME_OK
                    : name && key_acquire(session, &wanted, &handle, &(bool){false}, &ignored) ==
                                  OUTCOME_OK;
        free(name);
        pthread_mutex_lock(&pool->mutex);
        if (!signs) {
            proof_doubt_all(pool, KEY_DOUBTED);
        }
    }
    return signs;
}

/* A failed signature only casts doubt. It is a failed proof that counts against a key. */
static void blame(struct pool *pool, struct pool_key *key, const struct pool_fault *fault)
{
    if (fault->stage == KEY_PROVED) {
        key->stage = key->stage < KEY_DOUBTED ? key->stage : KEY_DOUBTED;
    } else if (fault->stage != KEY_SOUGHT) {
        key->stage = KEY_SOUGHT;
    } else if (fault->outcome == OUTCOME_REFUSED || ++key->strikes >= STRIKES_MAX) {
        proof_lose(pool, key, &fault->error);
    }
}

void proof_judge_fault(struct pool *pool, struct session session, struct pool_key *key,
                       const struct pool_fault *fault)
{
    /* If one handle has changed its meaning, others may have, and may sign without an error. */
    if (key->stage == KEY_PROVED && !fault->busy) {
        proof_doubt_all(pool, KEY_DOUBTED);
    }
    /* If another thread has claimed it, that one finds out what it is worth. */
    bool is_ours = !key->claimed;
    if (is_ours) {
        key->claimed++;
        key->accused = true;
    }
    bool token_works = another_key_signs(pool, session);
    if (is_ours) {
        key->claimed--;
        key->accused = false;
    }
    if (token_works && is_ours) {
        blame(pool, key, fault);
    } else if (!token_works && !pool->paused) {
        pool->paused = true;
        pool->fault = *fault;
    }
    pthread_cond_broadcast(&pool->work);
    pthread_cond_signal(&pool->attention);
}
