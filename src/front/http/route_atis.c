/* Signing and verification in the dialect of ATIS-1000082, sections 8.1 and 8.2. */
#include "handlers.h"
#include "steps.h"

static void answer_identity(struct exchange *exchange)
{
    const char *identity = signing_finish(exchange->signing);
    if (!identity) {
        return;
    }
    exchange->status = 200;
    buffer_add_text(&exchange->answer, "{\"signingResponse\":{\"identity\":");
    json_write_text(&exchange->answer, view_of(identity));
    buffer_add_text(&exchange->answer, "}}");
}

/* Not in the standard, but SBCs send it, and another type must not come back as SHAKEN. */
static bool check_ppt(struct exchange *exchange, const json_t *ppt)
{
    return !ppt || json_is_null(ppt) || view_is(json_view(ppt), "shaken") ||
           exchange_refuse_value(exchange, "ppt", "must be shaken");
}

void route_atis_signing(struct exchange *exchange)
{
    struct signing *signing = steps_begin_signing(exchange);
    json_t *request = signing ? exchange_read_json(exchange, "signingRequest") : NULL;
    struct party_rules rules = {{.plan = request_dial_plan(&exchange->request)}, URIS_UNSEEN};
    if (request && signing_read_claims(signing, request, &rules) &&
        check_ppt(exchange, json_object_get(request, "ppt"))) {
        steps_sign(exchange, answer_identity);
    }
}

static void answer_verdict(struct exchange *exchange)
{
    const struct verification *verification = verifying_finish(exchange->verifying)->each;
    const struct verdict *verdict = &verification->verdict;
    const struct cause_info *info = cause_info(verdict->cause);
    const char *verstat = exchange->verifying->marks.verstat;
    json_t *response = NULL;
    if (verdict->cause != CAUSE_NONE) {
        response = json_pack("{ss si ss so ss}", "verstat", info->verstat, "reasoncode", info->code,
                             "reasontext", info->reason, "reasondesc",
                             json_text(view_of(verdict->detail.text)), "cause", info->word);
    } else if (exchange->request.config->verify.report_claims) {
        const struct claims *claims = &verification->claims;
        response =
            json_pack("{ss ss% so ss}", "verstat", verstat, "attest", &claims->attest, (size_t)1,
                      "origid", json_text(claims->origid), "spc", verification->chain->spc.text);
    } else {
        response = json_pack("{ss}", "verstat", verstat);
    }
    steps_answer_verdict(exchange, response);
}

void route_atis_verification(struct exchange *exchange)
{
    struct verifying *verifying = steps_begin_verifying(exchange);
    const json_t *request = verifying ? exchange_read_json(exchange, "verificationRequest") : NULL;
    struct party_rules rules = {{request_dial_plan(&exchange->request), .cuts_parameters = true},
                                URIS_UNSEEN};
    if (!request || !steps_read_call(exchange, request, &rules)) {
        return;
    }
    struct call *call = &verifying->sip.call;
    call->identities[call->identities_count++] = json_member(request, "identity");
    if (call->identities[0].ptr ||
        exchange_refuse_value(exchange, "identity", "must be a string")) {
        steps_verify(exchange, answer_verdict);
    }
}
