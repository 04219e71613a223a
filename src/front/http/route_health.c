/* Liveness and readiness, for load balancers. */
#include "handlers.h"

#include "service/fitness.h"

void route_health(struct exchange *exchange)
{
    exchange_answer(exchange, 200, json_pack("{ss}", "status", "ok"));
}

/* These routes are open to all, so they say which service is down and leave the why to the log.
 * What serves in its last good form is ready, and is named all the same. */
static void answer_readiness(struct exchange *exchange, json_t *unready, json_t *unloaded)
{
    if (exchange->request.service->draining) {
        json_array_append_new(unready, json_string("draining"));
    }
    bool ready = unready && json_array_size(unready) == 0;
    json_t *body = ready ? json_pack("{ss}", "status", "ready")
                         : json_pack("{sssO}", "status", "not-ready", "unready", unready);
    if (json_array_size(unloaded) > 0) {
        json_object_set(body, "unloaded", unloaded);
    }
    json_decref(unready);
    json_decref(unloaded);
    exchange_answer(exchange, ready ? 200 : 503, body);
}

static void note_signing(struct exchange *exchange, const struct credential *credential,
                         json_t *unready, json_t *unloaded)
{
    struct error why;
    if (credential_problem(credential)) {
        json_array_append_new(unloaded, json_sprintf("signing/%s", credential->name));
    }
    if (!fitness_can_sign(exchange->request.service, credential, &why)) {
        json_array_append_new(unready, json_sprintf("signing/%s", credential->name));
    }
}

static void note_verification(const struct exchange *exchange, json_t *unready)
{
    if (!fitness_can_verify(exchange->request.service, exchange->request.config)) {
        json_array_append_new(unready, json_string("verification"));
    }
}

void route_ready(struct exchange *exchange)
{
    const struct config *config = exchange->request.config;
    const struct roster *roster = exchange->request.roster;
    json_t *unready = json_array();
    json_t *unloaded = json_array();
    for (size_t i = 0; i < roster->credentials_count; i++) {
        note_signing(exchange, roster->credentials[i], unready, unloaded);
    }
    for (size_t i = 0; i < roster->clients_count; i++) {
        if (roster->clients[i]->limits.problem || roster->clients[i]->is_waiting) {
            json_array_append_new(unloaded, json_sprintf("client/%s", roster->clients[i]->name));
        }
        if (!roster->clients[i]->limits.known) {
            json_array_append_new(unready, json_sprintf("client/%s", roster->clients[i]->name));
        }
    }
    if (config->trust.present) {
        note_verification(exchange, unready);
    }
    answer_readiness(exchange, unready, unloaded);
}

void route_ready_verification(struct exchange *exchange)
{
    json_t *unready = json_array();
    note_verification(exchange, unready);
    answer_readiness(exchange, unready, NULL);
}

void route_ready_signing(struct exchange *exchange)
{
    const struct credential *credential =
        roster_find_credential(exchange->request.roster, exchange->path_argument);
    if (!credential) {
        exchange_refuse(exchange, &(struct exception){EXCEPTION_NOT_FOUND,
                                                      .detail = "no credential has that name"});
        return;
    }
    json_t *unready = json_array();
    json_t *unloaded = json_array();
    note_signing(exchange, credential, unready, unloaded);
    answer_readiness(exchange, unready, unloaded);
}
