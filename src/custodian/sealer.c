#include "sealer.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/keys.h"
#include "stirvault/log.h"

#include <semaphore.h>

struct sealing {
    struct pool_job job;
    enum pool_result result;
    sem_t done;
};

static void finish(struct pool_job *job, enum pool_result result)
{
    struct sealing *sealing = job->context;
    sealing->result = result;
    sem_post(&sealing->done);
}

static bool sign_with(struct pool *pool, const struct config_token *token,
                      const struct config_key *key, struct sealing *sealing)
{
    sealing->job.key = key;
    sealing->job.deadline_ms = clock_monotonic_ms() + token->timeout_ms;
    sealing->job.done = finish;
    sealing->job.context = sealing;
    sem_init(&sealing->done, 0, 0);
    pool_submit(pool, &sealing->job);
    while (sem_wait(&sealing->done) != 0) {
    }
    sem_destroy(&sealing->done);
    /* A bad seal would look like tampering for ever, so each is checked. */
    return sealing->result == POOL_SIGNED &&
           es256_verify_digest(key->public_key, &sealing->job.digest, &sealing->job.signature);
}

static bool sign(const struct config *config, const struct config_token *token, struct pool *pool,
                 struct sealing *sealing)
{
    if (token->audit_key) {
        return sign_with(pool, token, token->audit_key, sealing);
    }
    for (size_t i = 0; i < config->keys_count; i++) {
        const struct config_key *key = &config->keys[i];
        if (config_key_uses(key, token) && sign_with(pool, token, key, sealing)) {
            return true;
        }
    }
    return false;
}

bool sealer_seal(const struct config *config, const struct config_token *token, struct pool *pool,
                 struct audit_writer *writer, json_t *heads, struct error *error)
{
    struct timestamp signed_at = clock_format_now();
    struct audit_head own;
    struct sealing sealing = {0};
    if (!audit_head_from_json(json_array_get(heads, 0), &own) ||
        !audit_seal_digest(heads, signed_at.text, &sealing.job.digest)) {
        return FAIL(error, "out of memory");
    }
    /* What a seal vouches for must be on disk before anyone hears of the seal. */
    if (!audit_sync(writer, error)) {
        return false;
    }
    if (!sign(config, token, pool, &sealing)) {
        return FAIL(error, "the token did not sign the seal");
    }
    struct fingerprint key = key_fingerprint(sealing.job.key->public_key);
    struct buffer signature = {0};
    base64url_encode(&signature, signature_view(&sealing.job.signature));
    bool ok = audit_append_json(writer, "seal",
                                json_pack("{sOssssss}", "heads", heads, "signed_at", signed_at.text,
                                          "key", key.text, "signature", signature.data),
                                error) &&
              audit_sync(writer, error);
    if (ok) {
        LOG(INFO, "audit-sealed", log_text("chain", own.chain), log_number("seq", own.seq),
            log_text("record_time", own.time), log_text("hash", own.hash),
            log_text("key", key.text), log_text("signature", signature.data));
    }
    buffer_free(&signature);
    return ok;
}
