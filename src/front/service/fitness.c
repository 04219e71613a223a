#include "fitness.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#define REMINDER_MS 3600000

static bool check_key(struct service *service, const struct config_key *key, int64_t iat,
                      struct verdict *verdict)
{
    return chain_check_time(key->validity, clock_unix(), "now", verdict) &&
           chain_check_time(key->validity, iat, "'iat'", verdict) &&
           verifier_check_own(service->verifier, key, verdict);
}

bool fitness_find_keys(struct service *service, const struct config_credential *credential,
                       int64_t iat, uint64_t *unfit, struct error *error)
{
    error_set(error, credential->has_revoked_key ? "its certificate has been revoked"
                                                 : "it has no certificate yet");
    bool any = false;
    *unfit = 0;
    for (size_t i = 0; i < credential->keys_count; i++) {
        struct verdict verdict;
        if (credential->keys[i].tokens_count == 0) {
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

bool fitness_can_sign(struct service *service, const struct config_credential *credential,
                      struct error *why_not)
{
    struct sign_job job = {.credential = credential};
    return fitness_find_keys(service, credential, clock_unix(), &job.unfit_keys, why_not) &&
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
static const char *find_trouble(struct service *service, const struct config_key *key,
                                struct verdict *verdict)
{
    struct spc spc;
    if (!check_key(service, key, clock_unix(), verdict)) {
        return verdict->cause == CAUSE_REVOKED ? "certificate-revoked" : "certificate-unfit";
    }
    if (!config_key_check_leaf(key, &spc, &verdict->detail)) {
        return "certificate-unfit";
    }
    error_set(&verdict->detail, "it expires at %s", clock_format(key->validity.not_after).text);
    return validity_ends_soon(key->validity, clock_unix()) ? "certificate-expiring" : NULL;
}

static void log_troubles(struct service *service, const struct config *config)
{
    for (size_t i = 0; i < config->keys_count; i++) {
        const struct config_key *key = &config->keys[i];
        struct verdict verdict = {0};
        const char *event = key->tokens_count > 0 ? find_trouble(service, key, &verdict) : NULL;
        if (event) {
            struct log_field fields[] = {log_text("credential", key->name),
                                         log_text("x5u", key->x5u),
                                         log_text("detail", verdict.detail.text)};
            log_write(verdict.cause == CAUSE_NONE ? LOG_LEVEL_WARNING : LOG_LEVEL_ERROR, event,
                      fields, ARRAY_LEN(fields));
        }
    }
}

void fitness_watch_certificates(struct service *service, struct certificate_watch *watch)
{
    struct config *config = service_hold_config(service);
    struct trust *trust = verifier_hold_trust(service->verifier);
    /* Each of these only grows, so the sum changes whenever there is something new to say. */
    uint64_t state = config ? config->serial + trust_serial(trust) : 0;
    for (size_t i = 0; config && i < config->keys_count; i++) {
        struct validity validity = config->keys[i].validity;
        state += (uint64_t)validity_ends_soon(validity, clock_unix()) +
                 (clock_unix() >= validity.not_after);
    }
    if (config && (state != watch->state || clock_monotonic_ms() >= watch->remind_ms)) {
        *watch = (struct certificate_watch){state, clock_monotonic_ms() + REMINDER_MS};
        log_troubles(service, config);
    }
    trust_release(trust);
    config_release(config);
}
