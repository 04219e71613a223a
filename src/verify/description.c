/* A judgement of a SIP request, as the route and `inspect` both give it. */
#include "stirvault/judgement.h"

#include "stirvault/reason.h"

static json_t *describe_result(const struct verification *v, size_t index)
{
    const struct cause_info *info = cause_info(v->verdict.cause);
    bool passed = verification_passed(v);
    bool failed = !passed && !v->is_ignored;
    bool has_attest = passed && v->claims.attest;
    return json_pack("{sI so ss ss? so? ss? so* so* so* ss*}", "index", (json_int_t)index, "ppt",
                     json_text(verification_ppt(v)), "status", verification_status(v), "cause",
                     info->word, "code", failed ? json_integer(info->code) : NULL, "text",
                     failed ? info->reason : NULL, "detail",
                     passed ? NULL : json_text(view_of(v->verdict.detail.text)), "attest",
                     has_attest ? json_stringn(&v->claims.attest, 1) : NULL, "origid",
                     has_attest ? json_text(v->claims.origid) : NULL, "spc",
                     passed && v->signer->spc.text[0] ? v->signer->spc.text : NULL);
}

static json_t *describe_reason(const struct verification *v)
{
    struct buffer line = {0};
    reason_write(&line, v->verdict.cause, v->identity.token, v->config->sip.ppi == PPI_FULL);
    json_t *text = line.failed ? NULL : json_text(buffer_view(&line));
    buffer_free(&line);
    return text;
}

json_t *judgement_describe(const struct judgement *judgement, const char *caller_field)
{
    json_t *results = json_array();
    json_t *reasons = json_array();
    for (size_t i = 0; i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        json_array_append_new(results, describe_result(v, i));
        if (!verification_passed(v) && !v->is_ignored) {
            json_array_append_new(reasons, describe_reason(v));
        }
    }
    const struct cause_info *info = cause_info(judgement->cause);
    const struct verification *decisive = judgement->decisive;
    const struct party *caller =
        decisive && verification_passed(decisive) ? &decisive->claims.orig : &judgement->call->from;
    return json_pack("{ss ss* ss so? ss? ss ss so so}", "verstat", judgement->verstat,
                     "verstatPriority", judgement->priority_verstat, "action",
                     judgement->rejects ? "reject" : "continue", "code",
                     info->word ? json_integer(info->code) : NULL, "text", info->reason, "caller",
                     party_text(caller), "callerHeader", caller_field, "reasonHeaders", reasons,
                     "results", results);
}
