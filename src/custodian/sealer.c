#include "sealer.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/log.h"

#include <semaphore.h>

struct sealing {
    struct pool_job job;
    struct public_half half;
    enum pool_result result;
    sem_t done;
};

static void finish(struct pool_job *job, enum pool_result result)
{
    struct sealing *sealing = job->context;
    sealing->result = result;
    sem_post(&sealing->done);
}

static bool sign_with(const struct keyring *keyring, struct held_key *key, struct sealing *sealing)
{
    sealing->job.key = key->pooled;
    sealing->job.deadline_ms = clock_monotonic_ms() + keyring->charter->token.timeout_ms;
    sealing->job.done = finish;
    sealing->job.context = sealing;
    sem_init(&sealing->done, 0, 0);
    pool_submit(keyring->pool, &sealing->job);
    while (sem_wait(&sealing->done) != 0) {
    }
    sem_destroy(&sealing->done);
    key->jobs--;
    /* A bad seal would look like tampering for ever, so each is checked. */
    EVP_PKEY *public_key = es256_key_from_half(&sealing->half);
    bool ok = sealing->result == POOL_SIGNED && public_key &&
              es256_verify_digest(public_key, &sealing->job.digest, &sealing->job.signature);
    EVP_PKEY_free(public_key);
    return ok;
}

/* It gives up when the token is slow, and goes on when it is only the key that fails. */
static bool sign(struct keyring *keyring, struct sealing *sealing)
{
    bool ok = false;
    for (size_t skip = 0; !ok && sealing->result != POOL_EXPIRED; skip++) {
        struct held_key *key = keyring_lend_for_seal(keyring, skip, &sealing->half);
        if (!key) {
            break;
        }
        ok = sign_with(keyring, key, sealing);
    }
    return ok;
}

bool sealer_seal(struct keyring *keyring, struct audit_writer *writer, json_t *heads,
                 struct error *error)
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
    if (!sign(keyring, &sealing)) {
        return FAIL(error, "the token did not sign the seal");
    }
    struct fingerprint key = sealing.half.fingerprint;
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
