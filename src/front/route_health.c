/* Liveness and readiness, for load balancers. */
#include "routes.h"

#include "stirvault/clock.h"

void route_health(struct exchange *exchange)
{
    exchange_answer(exchange, 200, json_pack("{ss}", "status", "ok"));
}

static bool can_sign(struct front *front, const struct config_credential *credential)
{
    struct error why;
    struct sign_job job = {.credential = credential};
    return front_find_fit_keys(front, credential, clock_unix(), &job.unfit_keys, &why) &&
           signer_is_ready(front->signer, &job, &why);
}

/* These routes are open to all, so they say which service is down and leave the why to the log. */
static void answer_readiness(struct exchange *exchange, json_t *unready)
{
    if (exchange->front->draining) {
        json_array_append_new(unready, json_string("draining"));
    }
    if (unready && json_array_size(unready) == 0) {
        json_decref(unready);
        exchange_answer(exchange, 200, json_pack("{ss}", "status", "ready"));
    } else {
        exchange_answer(exchange, 503,
                        json_pack("{ssso}", "status", "not-ready", "unready", unready));
    }
}

static void note_signing(struct exchange *exchange, const struct config_credential *credential,
                         json_t *unready)
{
    if (!can_sign(exchange->front, credential)) {
        json_array_append_new(unready, json_sprintf("signing/%s", credential->name));
    }
}

static void note_verification(const struct exchange *exchange, json_t *unready)
{
    struct trust *trust = verifier_hold_trust(exchange->front->verifier);
    struct verdict verdict;
    if (!exchange->config->trust.present || !trust_check_age(trust, clock_unix(), &verdict)) {
        json_array_append_new(unready, json_string("verification"));
    }
    trust_release(trust);
}

void route_ready(struct exchange *exchange)
{
    const struct config *config = exchange->config;
    json_t *unready = json_array();
    for (size_t i = 0; i < config->credentials_count; i++) {
        note_signing(exchange, &config->credentials[i], unready);
    }
    if (config->trust.present) {
        note_verification(exchange, unready);
    }
    answer_readiness(exchange, unready);
}

void route_ready_verification(struct exchange *exchange)
{
    json_t *unready = json_array();
    note_verification(exchange, unready);
    answer_readiness(exchange, unready);
}

void route_ready_signing(struct exchange *exchange)
{
    const struct config_credential *credential =
        config_find_credential(exchange->config, exchange->path_argument);
    if (!credential) {
        exchange_refuse(exchange, &(struct refusal){EXCEPTION_NOT_FOUND,
                                                    .detail = "no credential has that name"});
        return;
    }
    json_t *unready = json_array();
    note_signing(exchange, credential, unready);
    answer_readiness(exchange, unready);
}
