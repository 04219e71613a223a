#include "verifying.h"

#include "recorder.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#include <stdlib.h>

static void release(void *state)
{
    struct verifying *verifying = state;
    judgement_free(&verifying->judgement);
    sip_request_free(&verifying->request);
    for (size_t i = 0; verifying->waiters && i < verifying->judgement.count; i++) {
        chain_release(verifying->waiters[i].chain);
    }
    free(verifying->waiters);
}

struct verifying *verifying_begin(struct exchange *exchange)
{
    bool allowed =
        (!exchange->client || exchange->client->may_verify ||
         REFUSE(exchange, NOT_PERMITTED, .variables = {"verify is false for this client"})) &&
        (exchange->config->trust.present ||
         REFUSE(exchange, NOT_FOUND, .detail = "this server has no trust to verify with"));
    return allowed ? exchange_make_state(exchange, sizeof(struct verifying), release) : NULL;
}

bool verifying_read_call(struct exchange *exchange, const json_t *request,
                         const struct party_rules *rules)
{
    struct call *call = &((struct verifying *)exchange->state)->request.call;
    bool ignores_time = exchange->config->verify.ignore_time;
    const json_t *from = json_object_get(request, "from");
    const json_t *to = json_object_get(request, "to");
    const json_t *time = json_object_get(request, "time");
    const char *missing = !from                    ? "from"
                          : !to                    ? "to"
                          : !time && !ignores_time ? "time"
                          : call->source == CALL_ATIS && !json_object_get(request, "identity")
                              ? "identity"
                              : NULL;
    if (missing) {
        return REFUSE(exchange, MISSING_PARAMETER, .variables = {missing});
    }
    call->time = ignores_time ? clock_unix() : json_integer_value(time);
    struct error error;
    return (party_from_json(from, rules, &call->from, &error) ||
            exchange_refuse_value(exchange, "from", error.text)) &&
           (parties_from_json(to, rules, &call->to, &error) ||
            exchange_refuse_value(exchange, "to", error.text)) &&
           (ignores_time || json_is_integer(time) ||
            exchange_refuse_value(exchange, "time", "must be an integer"));
}

static void log_failure(const struct exchange *exchange, const struct verification *verification)
{
    /* A URL gets a chain only after the guard, so it has no query and no password. */
    const struct chain *chain = verification->chain;
    struct error x5u;
    error_set(&x5u, "%.*s", VIEW_ARG(chain ? verification->identity.info : view_of("")));
    LOG(INFO, "verification-failed", log_text("request_id", exchange->id),
        log_text("client", exchange->client ? exchange->client->name : NULL),
        log_text("instance_id", exchange_header(exchange, "X-InstanceID")),
        log_text("cause", cause_info(verification->verdict.cause)->word),
        log_text("detail", verification->verdict.detail.text),
        log_text("x5u", chain ? x5u.text : NULL),
        log_text("spc", chain && chain->spc.text[0] ? chain->spc.text : NULL));
}

static void answer(struct exchange *exchange)
{
    struct verifying *verifying = exchange->state;
    struct judgement *judgement = &verifying->judgement;
    for (size_t i = 0; verifying->waiters && i < judgement->count; i++) {
        if (verifying->waiters[i].done) {
            verifier_resume(exchange->server->service->verifier, &judgement->each[i],
                            &verifying->waiters[i]);
        }
    }
    judgement_conclude(judgement);
    const struct observer *observer = &exchange->server->service->observer;
    observer->judged(observer->context, judgement);
    if (exchange->config->verify.record_file) {
        recorder_add(judgement, exchange->id, exchange->client);
    }
    for (size_t i = 0; i < judgement->count; i++) {
        if (!verification_passed(&judgement->each[i]) && !judgement->each[i].is_ignored) {
            log_failure(exchange, &judgement->each[i]);
        }
    }
    exchange_answer(exchange, 200, verifying->describe(exchange, verifying));
}

static void count_down(struct exchange *exchange)
{
    struct verifying *verifying = exchange->state;
    if (atomic_fetch_sub(&verifying->pending, 1) == 1) {
        exchange_resume(exchange);
    }
}

static void take_chain(struct chain_waiter *waiter)
{
    count_down(waiter->context);
}

/* All downloads run side by side. The count starts at one, so that none resumes the exchange while
 * this still uses it. */
static void await_chains(struct exchange *exchange, struct verifying *verifying, unsigned waiting)
{
    const struct judgement *judgement = &verifying->judgement;
    verifying->waiters = calloc(judgement->count, sizeof *verifying->waiters);
    if (!verifying->waiters) {
        exchange_refuse_memory(exchange);
        return;
    }
    if (!exchange_suspend(exchange, answer)) {
        return;
    }
    verifying->pending = 1;
    for (size_t i = 0; i < judgement->count; i++) {
        if (waiting & 1U << i) {
            verifying->pending++;
            verifying->waiters[i] = (struct chain_waiter){
                .deadline_ms = exchange->deadline_ms, .done = take_chain, .context = exchange};
            verifier_wait(exchange->server->service->verifier, &judgement->each[i],
                          &verifying->waiters[i]);
        }
    }
    count_down(exchange);
}

void verifying_run(struct exchange *exchange)
{
    struct verifying *verifying = exchange->state;
    struct judgement *judgement = &verifying->judgement;
    if (!judgement_begin(judgement, exchange->config, &verifying->request.call, clock_unix())) {
        exchange_refuse_memory(exchange);
        return;
    }
    unsigned waiting = 0;
    for (size_t i = 0; i < judgement->count; i++) {
        waiting |=
            verifier_run(exchange->server->service->verifier, &judgement->each[i]) ? 0 : 1U << i;
    }
    if (waiting) {
        await_chains(exchange, verifying, waiting);
    } else {
        answer(exchange);
    }
}
