#include "sealer.h"

#include "stirvault/audit_state.h"
#include "stirvault/clock.h"

#include <semaphore.h>
#include <string.h>

/* With the longest names, a seal is then half as long as a record may be. */
#define OTHERS_PER_SEAL 255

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

static bool begin_term(struct sealer *sealer, const struct audit_head *head,
                       const struct public_half *key, struct error *error)
{
    bool ok = strcmp(key->fingerprint.text, sealer->noted.fingerprint.text) == 0 ||
              audit_note_sealer(&sealer->keyring->charter->audit, head, key, error);
    sealer->noted = ok ? *key : sealer->noted;
    return ok;
}

/* What a seal vouches for must be on disk before anyone hears of the seal. */
static bool seal_once(struct sealer *sealer, struct audit_writer *writer, json_t *others,
                      struct error *error)
{
    struct audit_head own = audit_head(writer);
    struct timestamp signed_at = clock_format_now();
    struct sealing sealing = {0};
    struct buffer text = {0};
    json_t *heads = json_pack("[o]", audit_head_to_json(&own));
    bool ok =
        ((json_array_extend(heads, others) == 0 && audit_seal_text(heads, signed_at.text, &text) &&
          digest_compute(buffer_view(&text), &sealing.job.digest)) ||
         FAIL(error, "out of memory")) &&
        audit_sync(writer, error) &&
        (sign(sealer->keyring, &sealing) || FAIL(error, "the token did not sign the seal")) &&
        begin_term(sealer, &own, &sealing.half, error) &&
        audit_append_seal(writer, heads, signed_at.text, &sealing.half, &sealing.job.signature,
                          error);
    for (size_t i = 0; ok && i < json_array_size(others); i++) {
        json_t *head = json_array_get(others, i);
        json_object_set(sealer->vouched, json_member(head, "chain").ptr, head);
    }
    buffer_free(&text);
    json_decref(heads);
    return ok;
}

static bool is_news(const struct sealer *sealer, const json_t *head)
{
    return !json_equal(head, json_object_get(sealer->vouched, json_member(head, "chain").ptr));
}

/* A seal names every chain while they fit. Beyond that it names those that have grown, and as many
 * seals follow as it takes. */
bool sealer_seal(struct sealer *sealer, struct audit_writer *writer, bool is_needed,
                 struct error *error)
{
    sealer->vouched = sealer->vouched ? sealer->vouched : json_object();
    json_t *all = audit_gather_heads(&sealer->keyring->charter->audit, audit_head(writer).chain);
    json_t *batch = json_array();
    bool ok = true;
    for (size_t i = 0; ok && i < json_array_size(all); i++) {
        json_t *head = json_array_get(all, i);
        is_needed |= is_news(sealer, head) &&
                     !view_starts_with(json_member(head, "chain"), AUDIT_KIND_CUSTODIAN);
        if (json_array_size(all) > OTHERS_PER_SEAL && !is_news(sealer, head)) {
            continue;
        }
        if (json_array_size(batch) == OTHERS_PER_SEAL) {
            ok = seal_once(sealer, writer, batch, error);
            json_array_clear(batch);
        }
        json_array_append(batch, head);
    }
    ok = ok && (!is_needed || seal_once(sealer, writer, batch, error));
    json_decref(batch);
    json_decref(all);
    return ok;
}

void sealer_forget(struct sealer *sealer)
{
    json_decref(sealer->vouched);
    sealer->vouched = NULL;
}

bool sealer_has_lost_key(const struct sealer *sealer)
{
    return sealer->noted.fingerprint.text[0] && !keyring_holds(sealer->keyring, &sealer->noted);
}

bool sealer_end_term(struct sealer *sealer, struct audit_writer *writer, struct error *error)
{
    struct audit_head head = audit_head(writer);
    bool ok = !sealer->noted.fingerprint.text[0] ||
              (audit_sync(writer, error) &&
               audit_note_sealer(&sealer->keyring->charter->audit, &head, NULL, error));
    if (ok) {
        sealer->noted = (struct public_half){0};
    }
    return ok;
}
