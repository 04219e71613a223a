/* POST /stir/v1/verification: ATIS-1000082 section 8.2. */
#include "routes.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#include <string.h>

struct verifying {
    struct call call;
    struct verification verification;
    struct chain_waiter waiter;
};

static void release_verifying(void *state)
{
    struct verifying *verifying = state;
    verification_free(&verifying->verification);
    number_set_free(&verifying->call.to);
    chain_release(verifying->waiter.chain);
}

static bool refuse_value(struct exchange *exchange, const char *name, const char *why)
{
    return REFUSE(exchange, INVALID_PARAMETER, .variables = {name, why});
}

/* E1 and E2. */
static bool read_request(struct exchange *exchange, struct call *call, struct view *identity)
{
    static const char *const REQUIRED[] = {"from", "to", "time", "identity"};
    const json_t *request = exchange_read_json(exchange, "verificationRequest");
    if (!request) {
        return false;
    }
    bool ignores_time = exchange->config->verify.ignore_time;
    for (size_t i = 0; i < ARRAY_LEN(REQUIRED); i++) {
        if (!json_object_get(request, REQUIRED[i]) &&
            !(ignores_time && strcmp(REQUIRED[i], "time") == 0)) {
            return REFUSE(exchange, MISSING_PARAMETER, .variables = {REQUIRED[i]});
        }
    }
    struct error error;
    struct number_rules rules = {.plan = &exchange->config->numbers, .cuts_parameters = true};
    if (!number_from_json(json_object_get(request, "from"), &rules, &call->from, &error)) {
        return refuse_value(exchange, "from", error.text);
    }
    if (!number_set_from_json(json_object_get(request, "to"), &rules, &call->to, &error)) {
        return refuse_value(exchange, "to", error.text);
    }
    const json_t *time = json_object_get(request, "time");
    if (!ignores_time && !json_is_integer(time)) {
        return refuse_value(exchange, "time", "must be an integer");
    }
    call->time = ignores_time ? clock_unix() : json_integer_value(time);
    *identity = json_member(request, "identity");
    return identity->ptr || refuse_value(exchange, "identity", "must be a string");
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

static void answer(struct exchange *exchange, const struct verification *verification)
{
    const struct verdict *verdict = &verification->verdict;
    const struct cause_info *info = cause_info(verdict->cause);
    json_t *response = NULL;
    if (verdict->cause == CAUSE_NONE && exchange->config->verify.report_claims) {
        const struct claims *claims = &verification->claims;
        response = json_pack("{ss ss% so ss}", "verstat", info->verstat, "attest", &claims->attest,
                             (size_t)1, "origid", json_text(claims->origid), "spc",
                             verification->chain->spc.text);
    } else if (verdict->cause == CAUSE_NONE) {
        response = json_pack("{ss}", "verstat", info->verstat);
    } else {
        log_failure(exchange, verification);
        response = json_pack("{ss si ss so ss}", "verstat", info->verstat, "reasoncode", info->code,
                             "reasontext", info->reason, "reasondesc",
                             json_text(view_of(verdict->detail.text)), "cause", info->word);
    }
    exchange_answer(exchange, 200, json_pack("{so}", "verificationResponse", response));
}

static void answer_after_download(struct exchange *exchange)
{
    struct verifying *verifying = exchange->state;
    verifier_resume(exchange->front->verifier, &verifying->verification, &verifying->waiter);
    answer(exchange, &verifying->verification);
}

static void resume(struct chain_waiter *waiter)
{
    exchange_resume(waiter->context);
}

void route_verification(struct exchange *exchange)
{
    if (exchange->client && !exchange->client->may_verify) {
        exchange_refuse(exchange,
                        &(struct refusal){EXCEPTION_NOT_PERMITTED,
                                          .variables = {"verify is false for this client"}});
        return;
    }
    if (!exchange->config->trust.present) {
        exchange_refuse(exchange,
                        &(struct refusal){EXCEPTION_NOT_FOUND,
                                          .detail = "this server has no trust to verify with"});
        return;
    }
    struct verifying *verifying =
        exchange_make_state(exchange, sizeof *verifying, release_verifying);
    struct view identity;
    if (!verifying || !read_request(exchange, &verifying->call, &identity)) {
        return;
    }
    struct verifier *verifier = exchange->front->verifier;
    struct verification *verification = &verifying->verification;
    *verification = (struct verification){.config = exchange->config,
                                          .call = &verifying->call,
                                          .text = identity,
                                          .now = clock_unix()};
    if (verifier_run(verifier, verification)) {
        answer(exchange, verification);
    } else if (exchange_suspend(exchange, answer_after_download)) {
        verifying->waiter = (struct chain_waiter){
            .deadline_ms = exchange->deadline_ms, .done = resume, .context = exchange};
        verifier_wait(verifier, verification, &verifying->waiter);
    }
}
