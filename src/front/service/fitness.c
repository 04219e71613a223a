#include "fitness.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#define REMINDER_MS 3600000

static bool check_key(struct service *service, const struct roster_key *key, int64_t iat,
                      struct verdict *verdict)
{
    return chain_check_time(key->grant.validity, clock_unix(), "now", verdict) &&
           chain_check_time(key->grant.validity, iat, "'iat'", verdict) &&
           verifier_check_own(service->verifier, key, verdict);
}

bool fitness_find_keys(struct service *service, const struct credential *credential, int64_t iat,
                       uint64_t *unfit, struct error *error)
{
    error_set(error, "%s",
              credential->has_revoked_key ? "its certificate has been revoked"
              : credential->keys_problem  ? credential->keys_problem
                                          : "it has no certificate yet");
    bool any = false;
    *unfit = 0;
    for (size_t i = 0; i < credential->keys_count; i++) {
        struct verdict verdict;
        if (credential->keys[i].tokens.count == 0) {
            continue;
        }
        if (check_key(service, &credential->keys[i], iat, &verdict)) {
            any = true;
        } else {
            *unfit |= (uint64_t)1 << i;
            *error = verdict.detail;
        }
    }
    return any || FAIL_IN(error, "credential '%s'", credential->name);
}

static bool check_known(const struct limits *limits, const char *kind, const char *name,
                        struct error *error)
{
    return limits->known || FAIL(error, "%s '%s': %s", kind, name,
                                 limits->problem ? limits->problem : "its numbers are not loaded");
}

bool fitness_check_limits(const struct client *client, const struct credential *credential,
                          struct error *error)
{
    return (!client || check_known(&client->limits, "client", client->name, error)) &&
           (!credential || check_known(&credential->limits, "credential", credential->name, error));
}

bool fitness_can_sign(struct service *service, const struct credential *credential,
                      struct error *why_not)
{
    struct sign_job job = {.credential = credential};
    return fitness_check_limits(NULL, credential, why_not) &&
           fitness_find_keys(service, credential, clock_unix(), &job.unfit_keys, why_not) &&
           signer_is_ready(service->signer, &job, why_not);
}

bool fitness_can_verify(struct service *service, const struct config *config)
{
    struct trust *trust = verifier_hold_trust(service->verifier);
    struct verdict verdict;
    bool can = config->trust.present && trust_check_age(trust, clock_unix(), &verdict);
    trust_release(trust);
    return can;
}

/* The log event that a key's certificate calls for, or null. */
static const char *find_trouble(struct service *service, const struct credential *credential,
                                const struct roster_key *key, struct verdict *verdict)
{
    const char *flaw = credential_key_flaw(credential, key);
    if (!check_key(service, key, clock_unix(), verdict)) {
        return verdict->cause == CAUSE_REVOKED ? "certificate-revoked" : "certificate-unfit";
    }
    if (flaw) {
        error_set(&verdict->detail, "%s", flaw);
        return "certificate-unfit";
    }
    error_set(&verdict->detail, "it expires at %s",
              clock_format(key->grant.validity.not_after).text);
    return validity_ends_soon(key->grant.validity, clock_unix()) ? "certificate-expiring" : NULL;
}

static void log_troubles(struct service *service, const struct credential *credential)
{
    for (size_t i = 0; i < credential->keys_count; i++) {
        const struct roster_key *key = &credential->keys[i];
        struct verdict verdict = {0};
        const char *event =
            key->tokens.count > 0 ? find_trouble(service, credential, key, &verdict) : NULL;
        if (event) {
            struct log_field fields[] = {log_text("credential", credential->name),
                                         log_text("x5u", key->x5u),
                                         log_text("detail", verdict.detail.text)};
            log_write(verdict.cause == CAUSE_NONE ? LOG_LEVEL_WARNING : LOG_LEVEL_ERROR, event,
                      fields, ARRAY_LEN(fields));
        }
    }
}

static uint64_t count_milestones(const struct roster *roster)
{
    int64_t now = clock_unix();
    uint64_t count = 0;
    for (size_t i = 0; i < roster->credentials_count; i++) {
        for (size_t j = 0; j < roster->credentials[i]->keys_count; j++) {
            struct validity validity = roster->credentials[i]->keys[j].grant.validity;
            count += (uint64_t)validity_ends_soon(validity, now) + (now >= validity.not_after);
        }
    }
    return count;
}

static bool is_as_before(const struct roster *before, const struct credential *credential)
{
    const struct credential *old = roster_find_credential(before, view_of(credential->name));
    return old && digest_equal(&old->keys_source, &credential->keys_source);
}

void fitness_watch_certificates(struct service *service, struct certificate_watch *watch)
{
    struct snapshot now = service_hold(service);
    struct trust *trust = verifier_hold_trust(service->verifier);
    /* Each of these grows, so the sum changes whenever there may be news of any certificate. */
    uint64_t state =
        now.config ? now.config->serial + trust_serial(trust) + count_milestones(now.roster) : 0;
    bool all = state != watch->state || clock_monotonic_ms() >= watch->remind_ms;
    for (size_t i = 0;
         now.config && (all || now.roster != watch->roster) && i < now.roster->credentials_count;
         i++) {
        if (all || !is_as_before(watch->roster, now.roster->credentials[i])) {
            log_troubles(service, now.roster->credentials[i]);
        }
    }
    if (now.config) {
        roster_release(watch->roster);
        *watch = (struct certificate_watch){
            state, all ? clock_monotonic_ms() + REMINDER_MS : watch->remind_ms,
            roster_hold(now.roster)};
    }
    trust_release(trust);
    snapshot_release(now);
}
