/* A judgement of a SIP request, as the route and `inspect` both give it. */
#include "stirvault/judgement.h"

#include "stirvault/reason.h"

static json_t *describe_result(const struct verification *v, size_t index)
{
    const struct cause_info *info = cause_info(v->verdict.cause);
    bool passed = verification_passed(v);
    bool failed = verification_failed(v);
    json_t *result = json_pack(
        "{sI so ss ss? so? ss? so* ss* so*}", "index", (json_int_t)index, "ppt",
        json_text(verification_ppt(v)), "status", verification_status(v), "cause", info->word,
        "code", failed ? json_integer(info->code) : NULL, "text", failed ? info->reason : NULL,
        "detail", passed ? NULL : json_text(view_of(v->verdict.detail.text)), "spc",
        passed && v->signer->spc.text[0] ? v->signer->spc.text : NULL, "delegate",
        passed && verification_is_delegated(v) ? json_true() : NULL);
    return json_keep_if(!passed || claims_describe(&v->claims, FOR_RESULT, result), result);
}

json_t *judgement_add_summaries(const struct judgement *judgement, bool is_record, json_t *object)
{
    bool ok = true;
    for (enum passport_type type = 0; ok && type < PASSPORT_TYPE_COUNT; type++) {
        const struct summary *summary = &passport_kind(type)->summary;
        const char *name = is_record ? summary->name_in_records : summary->name_in_answers;
        const char *value = judgement->summaries[type];
        ok = !value || json_object_set_new(object, name, json_string(value)) == 0;
    }
    return json_keep_if(ok, object);
}

void judgement_write_reasons(const struct judgement *judgement, struct buffer *out)
{
    for (size_t i = 0; i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        if (verification_failed(v)) {
            reason_write(out, v->verdict.cause, v->identity.token, v->config->sip.ppi == PPI_FULL);
            buffer_add_text(out, "\r\n");
        }
    }
}

static json_t *describe_reasons(const struct judgement *judgement)
{
    struct buffer text = {0};
    judgement_write_reasons(judgement, &text);
    json_t *reasons = text.failed ? NULL : json_array();
    for (struct view lines = buffer_view(&text); reasons && lines.len > 0;) {
        struct view line = view_split(&lines, '\n');
        json_array_append_new(reasons, json_text(view_split(&line, '\r')));
    }
    buffer_free(&text);
    return reasons;
}

json_t *judgement_describe(const struct judgement *judgement, const char *caller_field)
{
    json_t *results = json_array();
    for (size_t i = 0; i < judgement->count; i++) {
        json_array_append_new(results, describe_result(&judgement->each[i], i));
    }
    json_t *reasons = describe_reasons(judgement);
    const struct cause_info *info = cause_info(judgement->cause);
    const struct verification *decisive = judgement->decisive;
    const struct party *caller =
        decisive && verification_passed(decisive) ? &decisive->claims.orig : &judgement->call->from;
    json_t *answer = json_pack("{ss ss so? ss? ss ss so so}", "verstat", judgement->verstat,
                               "action", judgement->rejects ? "reject" : "continue", "code",
                               info->word ? json_integer(info->code) : NULL, "text", info->reason,
                               "caller", party_text(caller), "callerHeader", caller_field,
                               "reasonHeaders", reasons, "results", results);
    return judgement_add_summaries(judgement, false, answer);
}
