#include "steps.h"

#include "stirvault/clock.h"

#define CREDENTIAL_HEADER "X-Credential"

struct signing *steps_begin_signing(struct exchange *exchange)
{
    struct credential_choice choice = {CREDENTIAL_HEADER,
                                       exchange_header(exchange, CREDENTIAL_HEADER)};
    exchange->signing = signing_new(&exchange->request, choice);
    return exchange->signing;
}

struct verifying *steps_begin_verifying(struct exchange *exchange)
{
    exchange->verifying = verifying_new(&exchange->request);
    return exchange->verifying;
}

bool steps_read_call(struct exchange *exchange, const json_t *request,
                     const struct party_rules *rules)
{
    struct call *call = &exchange->verifying->sip.call;
    bool ignores_time = exchange->request.config->verify.ignore_time;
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

static void resume_signing(struct exchange *exchange)
{
    if (!signing_go_on(exchange->signing) && exchange->request.refusal.kind == REFUSAL_NONE) {
        exchange->last_step(exchange);
    }
}

/* The request is let go before the wait, so that the next one is parsed in the same warm memory. */
void steps_sign(struct exchange *exchange, exchange_step *answer)
{
    exchange->next_step = resume_signing;
    exchange->last_step = answer;
    if (signing_submit(exchange->signing)) {
        exchange_drop_body(exchange);
    }
}

static void resume_verifying(struct exchange *exchange)
{
    if (!verifying_go_on(exchange->verifying)) {
        exchange->last_step(exchange);
    }
}

void steps_verify(struct exchange *exchange, exchange_step *answer)
{
    exchange->next_step = resume_verifying;
    exchange->last_step = answer;
    if (verifying_run(exchange->verifying) == JUDGING_READY) {
        resume_verifying(exchange);
    }
}

void steps_answer_verdict(struct exchange *exchange, json_t *response)
{
    exchange_answer(
        exchange, 200,
        json_pack("{so}", "verificationResponse", verifying_extend(exchange->verifying, response)));
}
