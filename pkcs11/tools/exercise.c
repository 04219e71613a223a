/* Signing under load, through the server's own pool. */
#include "stirvault/clock.h"
#include "stirvault/pool.h"
#include "stirvault/token.h"

#include <openssl/rand.h>
#include <stdatomic.h>
#include <stdlib.h>

#define JOBS_PER_SESSION 8
#define TEND_MS 10

struct exercise {
    atomic_size_t done;
    atomic_size_t signed_well;
    EVP_PKEY *public_key;
};

static void ignore(void *context)
{
    (void)context;
}

static void finish(struct pool_job *job, enum pool_result result)
{
    struct exercise *exercise = job->context;
    exercise->signed_well +=
        result == POOL_SIGNED &&
        es256_verify_digest(exercise->public_key, &job->digest, &job->signature);
    exercise->done++;
}

static bool await_start(struct pool *pool, struct error *error)
{
    bool ok = true;
    while (ok && pool_status(pool).health == POOL_STARTING) {
        clock_sleep_ms(TEND_MS);
        ok = pool_tend(pool, error);
    }
    struct pool_status status = pool_status(pool);
    return ok && (status.health == POOL_READY || FAIL(error, "%s", status.problem.text));
}

/* After a failure the pool may be stuck in the module, so it is left to the end of the process. */
json_t *token_exercise(const struct config_token *token, const char *state_dir,
                       const struct wanted_key *wanted, int64_t patience_ms, struct error *error)
{
    static struct exercise exercise;
    static struct pool_job jobs[CONFIG_SESSIONS_MAX * JOBS_PER_SESSION];
    size_t count = (size_t)token->sessions * JOBS_PER_SESSION;
    exercise.public_key = es256_key_from_half(&wanted->half);
    struct pool *pool =
        token_set_environment(token, error) ? pool_new(token, state_dir, ignore, NULL) : NULL;
    struct pool_key *key = pool && exercise.public_key ? pool_add_key(pool, wanted) : NULL;
    bool ok = key && pool_start(pool) && await_start(pool, error);
    for (size_t i = 0; ok && i < count; i++) {
        jobs[i] = (struct pool_job){
            .key = key, .deadline_ms = clock_monotonic_ms() + patience_ms, finish, &exercise};
        ok = RAND_bytes(jobs[i].digest.bytes, sizeof jobs[i].digest.bytes) == 1;
        pool_submit(pool, &jobs[i]);
    }
    while (ok && exercise.done < count) {
        clock_sleep_ms(TEND_MS);
        ok = pool_tend(pool, error);
    }
    if (!ok) {
        return NULL;
    }
    struct pool_status status = pool_status(pool);
    pool_stop(pool);
    EVP_PKEY_free(exercise.public_key);
    error_set(error, "%zu of %zu signatures verified, with %zu sessions and %lld recoveries",
              (size_t)exercise.signed_well, count, status.sessions, (long long)status.recoveries);
    return exercise.signed_well == count ? json_string(error->text) : NULL;
}
