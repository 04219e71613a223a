/* `cert renew`. Each step first writes down what it is about to do, so a run that is killed leaves
 * the next one all that it needs to go on, or to clear up. */
#include "acme.h"
#include "publish.h"
#include "rollover.h"
#include "survey.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"

#include <inttypes.h>

#define DAY 86400

static int64_t due_time(const struct config_managed *managed, struct validity validity)
{
    /* Never in the first half of a life, or a short certificate would be renewed at every run. */
    int64_t life = validity.not_after - validity.not_before;
    int64_t margin = managed->renew_before_days > 0 ? managed->renew_before_days * DAY : life / 3;
    return validity.not_after - (margin < life / 2 ? margin : life / 2);
}

/* When the entry must be replaced: 0 if it is missing, unreadable or revoked. */
static int64_t due_time_of(const struct enrollment *enrollment, const json_t *key)
{
    struct verdict verdict;
    certificate_list *chain = certificates_parse(json_member(key, "chain"), &verdict.detail);
    const X509 *leaf = chain ? certificates_find_leaf(chain, &verdict.detail) : NULL;
    int64_t due =
        leaf && !rollover_is_revoked(enrollment, key, chain, &verdict)
            ? due_time(&enrollment->credential->managed, certificates_validity(chain, leaf))
            : 0;
    certificates_free(chain);
    return due;
}

static int64_t earliest_due_time(const struct enrollment *enrollment)
{
    const struct config_credential *credential = enrollment->credential;
    const json_t *keys = store_keys(json_object_get(enrollment->active, "current"));
    int64_t earliest = INT64_MAX;
    for (size_t i = 0; i < credential->tokens_count; i++) {
        int64_t due = due_time_of(enrollment, store_key_for(keys, credential->tokens[i]->name));
        earliest = due < earliest ? due : earliest;
    }
    return earliest;
}

/* A certificate that has been pending until it is due itself, or is revoked, will never be switched
 * to; nor will a key whose tokens have gone. With `all`, the operator has said to start over. */
static bool drop_hopeless(struct enrollment *enrollment, bool all, struct error *error)
{
    json_t *keys = store_keys(enrollment->pending);
    size_t before = json_array_size(keys);
    for (size_t i = before; i-- > 0;) {
        const json_t *key = json_array_get(keys, i);
        if (all || !store_first_token(enrollment, key) ||
            (json_object_get(key, "chain") && due_time_of(enrollment, key) <= clock_unix())) {
            if (!survey_check_pending_may_change(enrollment, error)) {
                return false;
            }
            enroll_say(enrollment, "giving up the pending key '%s'", json_member(key, "label").ptr);
            rollover_discard(enrollment, key);
            json_array_remove(keys, i);
        }
    }
    return json_array_size(keys) == before ||
           (store_save_active(enrollment, error) && store_save_pending(enrollment, error));
}

/* Labels stay within the 40 bytes that a YubiHSM takes. */
static bool plan_keys(struct enrollment *enrollment, struct error *error)
{
    const struct config_credential *credential = enrollment->credential;
    store_begin_pending(enrollment);
    json_t *keys = store_keys(enrollment->pending);
    json_t *key = NULL;
    for (size_t i = 0; i < credential->tokens_count; i++) {
        char random[UUID_SIZE];
        if (store_key_for(keys, credential->tokens[i]->name)) {
            continue;
        }
        if (!uuid_generate(random)) {
            return FAIL(error, "the random generator failed");
        }
        if (!key || !credential->managed.shares_key) {
            key = json_pack("{sos[]sb}", "label",
                            json_sprintf("%.22s-%" PRId64 "-%.8s", credential->name,
                                         store_number(enrollment->pending), random),
                            "tokens", "generated", true);
            json_array_append_new(keys, key);
        }
        json_array_append_new(json_object_get(key, "tokens"),
                              json_string(credential->tokens[i]->name));
    }
    return store_save_pending(enrollment, error);
}

/* Until its public half is written down, whatever has the label may be half a key. */
static bool provide_key(const struct enrollment *enrollment, json_t *key, struct error *error)
{
    if (json_object_get(key, "public_key")) {
        return true;
    }
    struct custody custody = {enrollment->config, store_first_token(enrollment, key),
                              json_member(key, "label").ptr};
    enroll_say(enrollment, "making the key '%s' in token '%s'", custody.label, custody.token->name);
    json_t *made =
        custody_clear(&custody, NULL, NULL, error) ? custody_generate(&custody, error) : NULL;
    bool ok = json_object_set(key, "public_key", json_object_get(made, "public_key")) == 0 &&
              json_object_set(key, "label", json_object_get(made, "name")) == 0 &&
              store_save_pending(enrollment, error);
    json_decref(made);
    return ok;
}

static bool obtain(struct enrollment *enrollment, struct error *error)
{
    int64_t retry_at = json_integer_value(json_object_get(enrollment->pending, "retry_at"));
    if (retry_at > clock_unix()) {
        return FAIL(error, "the CA has asked not to be called before %s",
                    clock_format(retry_at).text);
    }
    struct acme acme = {0};
    bool ok = survey_check_pending_may_change(enrollment, error) &&
              acme_open(&acme, enrollment, error) && plan_keys(enrollment, error);
    const json_t *keys = store_keys(enrollment->pending);
    for (size_t i = 0; ok && i < json_array_size(keys); i++) {
        json_t *key = json_array_get(keys, i);
        ok = json_object_get(key, "chain") ||
             (provide_key(enrollment, key, error) && acme_certify(&acme, key, error));
    }
    if (!ok && acme.retry_at > 0) {
        struct error ignored; /* at worst the next run is told again */
        json_object_set_new(enrollment->pending, "retry_at", json_integer(acme.retry_at));
        store_save_pending(enrollment, &ignored);
        error_prefix(error, "come back at %s", clock_format(acme.retry_at).text);
    }
    acme_close(&acme);
    return ok;
}

static bool renew(struct enrollment *enrollment, enum renewal when, struct error *error)
{
    bool by_acme = enrollment->credential->managed.acme.directory != NULL;
    if ((by_acme || when == RENEW_AFRESH) &&
        !drop_hopeless(enrollment, when == RENEW_AFRESH, error)) {
        return false;
    }
    int64_t due = earliest_due_time(enrollment);
    if (when == RENEW_IF_DUE && json_array_size(store_keys(enrollment->pending)) == 0 &&
        clock_unix() < due) {
        enroll_say(enrollment, "not due until %s", clock_format(due).text);
        return true;
    }
    const struct config_token *uncovered = rollover_find_uncovered(enrollment);
    if (uncovered && !by_acme) {
        return FAIL(error,
                    "token '%s' needs a new certificate, and there is no managed.acme; use "
                    "'stirvault csr' and 'stirvault cert install'",
                    uncovered->name);
    }
    return (!uncovered || obtain(enrollment, error)) && rollover_switch(enrollment, error);
}

bool enroll_renew(struct enrollment *enrollment, enum renewal when, struct error *error)
{
    struct error unpublished;
    bool is_published = publish_again(enrollment, &unpublished);
    bool ok = renew(enrollment, when, error);
    rollover_clean_up(enrollment);
    return ok && (is_published || FAIL(error, "%s", unpublished.text));
}
