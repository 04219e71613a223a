#include "verifying.h"

#include "recorder.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#include <stdlib.h>

static bool may_verify(struct request *request)
{
    return (!request->client || request->client->access.may_verify ||
            request_refuse(request, REFUSAL_NOT_PERMITTED, "verify is false for this client")) &&
           (request->config->trust.present ||
            request_refuse(request, REFUSAL_NOT_OFFERED,
                           "this server has no trust to verify with"));
}

struct verifying *verifying_new(struct request *request)
{
    if (!may_verify(request)) {
        return NULL;
    }
    struct verifying *verifying = calloc(1, sizeof *verifying);
    if (!verifying) {
        request_refuse_memory(request);
        return NULL;
    }
    verifying->request = request;
    verifying->sip.call.plan = request_dial_plan(request);
    return verifying;
}

void verifying_free(struct verifying *verifying)
{
    if (!verifying) {
        return;
    }
    treatment_free(&verifying->treatment);
    display_free(&verifying->display);
    judgement_free(&verifying->judgement);
    sip_request_free(&verifying->sip);
    for (size_t i = 0; verifying->waiters && i < verifying->judgement.count; i++) {
        chain_release(verifying->waiters[i].chain);
    }
    free(verifying->waiters);
    free(verifying);
}

bool verifying_read_sip(struct verifying *verifying, struct view message)
{
    struct request *request = verifying->request;
    struct sip_rules rules = request_sip_rules(request);
    struct error error;
    return (sip_request_read(message, &rules, &verifying->sip, &error) &&
            sip_request_can_be_judged(&verifying->sip, treatment_may_reject(request), &error)) ||
           request_refuse_unreadable(request, "invalid SIP message", error.text);
}

static void count_down(struct verifying *verifying)
{
    if (atomic_fetch_sub(&verifying->pending, 1) == 1) {
        request_resume(verifying->request);
    }
}

static void take_chain(struct chain_waiter *waiter)
{
    count_down(waiter->context);
}

/* All downloads run side by side. The count starts at one, so that none resumes the request while
 * this still uses it. */
static bool await_chains(struct verifying *verifying, unsigned waiting)
{
    struct request *request = verifying->request;
    const struct judgement *judgement = &verifying->judgement;
    verifying->waiters = calloc(judgement->count, sizeof *verifying->waiters);
    if (!verifying->waiters) {
        return request_refuse_memory(request);
    }
    if (!request_suspend(request)) {
        return false;
    }
    verifying->pending = 1;
    for (size_t i = 0; i < judgement->count; i++) {
        if (waiting & 1U << i) {
            verifying->pending++;
            verifying->waiters[i] = (struct chain_waiter){
                .deadline_ms = request->deadline_ms, .done = take_chain, .context = verifying};
            verifier_wait(request->service->verifier, &judgement->each[i], &verifying->waiters[i]);
        }
    }
    count_down(verifying);
    return true;
}

enum verifying_progress verifying_run(struct verifying *verifying)
{
    struct request *request = verifying->request;
    struct judgement *judgement = &verifying->judgement;
    if (!judgement_begin(judgement, request->config, &verifying->sip.call, clock_unix())) {
        request_refuse_memory(request);
        return VERIFYING_REFUSED;
    }
    unsigned waiting = 0;
    for (size_t i = 0; i < judgement->count; i++) {
        waiting |= verifier_run(request->service->verifier, &judgement->each[i]) ? 0 : 1U << i;
    }
    if (!waiting) {
        return VERIFYING_READY;
    }
    return await_chains(verifying, waiting) ? VERIFYING_SUSPENDED : VERIFYING_REFUSED;
}

static void log_failure(const struct request *request, const struct verification *verification)
{
    /* A URL gets a chain only after the guard, so it has no query and no password. */
    const struct chain *chain = verification->chain;
    struct error x5u;
    error_set(&x5u, "%.*s", VIEW_ARG(chain ? verification->identity.info : view_of("")));
    LOG(INFO, "verification-failed", log_text("request_id", request->id),
        log_text("client", request_client_name(request)),
        log_text("instance_id", request->instance_id),
        log_text("cause", cause_info(verification->verdict.cause)->word),
        log_text("detail", verification->verdict.detail.text),
        log_text("x5u", chain ? x5u.text : NULL),
        log_text("spc", chain && chain->spc.text[0] ? chain->spc.text : NULL));
}

const struct judgement *verifying_finish(struct verifying *verifying)
{
    const struct request *request = verifying->request;
    struct judgement *judgement = &verifying->judgement;
    for (size_t i = 0; verifying->waiters && i < judgement->count; i++) {
        if (verifying->waiters[i].done) {
            verifier_resume(request->service->verifier, &judgement->each[i],
                            &verifying->waiters[i]);
        }
    }
    judgement_conclude(judgement);
    treatment_decide(&verifying->treatment, request, &verifying->sip, judgement);
    verifying->marks = marks_make(request, judgement);
    if (!verifying->treatment.rejects) {
        judgement_display(judgement, &verifying->sip, &verifying->display);
    }
    const struct observer *observer = &request->service->observer;
    observer->judged(observer->context, judgement);
    if (request->config->verify.record_file) {
        recorder_add(judgement, &verifying->treatment, request->id, request->client);
    }
    for (size_t i = 0; i < judgement->count; i++) {
        if (verification_failed(&judgement->each[i])) {
            log_failure(request, &judgement->each[i]);
        }
    }
    return judgement;
}

/* What a rule has made of the call. `reasons` is taken over. */
static json_t *describe_treatment(const struct treatment *treatment, json_t *reasons)
{
    const struct rejection *rejection = &treatment->rejection;
    if (rejection->code) {
        json_array_insert_new(reasons, 0, json_string(rejection->reason));
    }
    return json_pack("{ss ss so* ss* so}", "action", treatment->rejects ? "reject" : "continue",
                     "rule", treatment->rule, "code",
                     rejection->code ? json_integer(rejection->code) : NULL, "text",
                     rejection->text, "reasonHeaders", reasons);
}

static json_t *with_marks(const struct verifying *verifying, json_t *answer, int status)
{
    if (status == 0 && marks_describe(&verifying->marks, answer) &&
        display_describe(&verifying->display, answer)) {
        return answer;
    }
    json_decref(answer);
    return NULL;
}

json_t *verifying_describe_sip(const struct verifying *verifying)
{
    const struct treatment *treatment = &verifying->treatment;
    json_t *answer = judgement_describe(&verifying->judgement, verifying->sip.caller_field);
    int status = json_object_set_new(answer, "verstat", json_string(verifying->marks.verstat));
    if (treatment->rule) {
        json_t *reasons = json_incref(json_object_get(answer, "reasonHeaders"));
        status |= json_object_update_new(answer, describe_treatment(treatment, reasons));
    }
    return with_marks(verifying, answer, status);
}

json_t *verifying_extend(const struct verifying *verifying, json_t *answer)
{
    const struct treatment *treatment = &verifying->treatment;
    int status = treatment->rule ? json_object_set_new(answer, "treatment",
                                                       describe_treatment(treatment, json_array()))
                                 : 0;
    return with_marks(verifying, answer, status);
}
