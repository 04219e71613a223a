#include "verifying.h"

#include "recorder.h"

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
    judging_free(&verifying->judging);
    sip_request_free(&verifying->sip);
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

enum judging_progress verifying_run(struct verifying *verifying)
{
    struct request *request = verifying->request;
    return judging_run(&verifying->judging, request, &verifying->sip.call,
                       request->deadline_ms - counting_reserve_ms(request->config));
}

bool verifying_go_on(struct verifying *verifying)
{
    return judging_share(&verifying->judging);
}

const struct judgement *verifying_finish(struct verifying *verifying)
{
    const struct request *request = verifying->request;
    const struct judgement *judgement = judging_conclude(&verifying->judging);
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
    json_t *answer = judgement_describe(&verifying->judging.judgement, verifying->sip.caller_field);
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
