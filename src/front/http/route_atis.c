/* Signing and verification in the dialect of ATIS-1000082, sections 8.1 and 8.2. */
#include "handlers.h"
#include "service/signing.h"
#include "service/verifying.h"

static void answer_identity(struct exchange *exchange, const char *identity)
{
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
    struct signing *signing = signing_begin(exchange);
    const json_t *request = signing ? exchange_read_json(exchange, "signingRequest") : NULL;
    struct party_rules rules = {{.plan = &exchange->config->numbers}, URIS_UNSEEN};
    if (request && signing_read_claims(exchange, request, &rules) &&
        check_ppt(exchange, json_object_get(request, "ppt"))) {
        signing->answer = answer_identity;
        signing_submit(exchange);
    }
}

static json_t *describe(const struct exchange *exchange, const struct verifying *verifying)
{
    const struct verification *verification = verifying->judgement.each;
    const struct verdict *verdict = &verification->verdict;
    const struct cause_info *info = cause_info(verdict->cause);
    json_t *response = NULL;
    if (verdict->cause != CAUSE_NONE) {
        response = json_pack("{ss si ss so ss}", "verstat", info->verstat, "reasoncode", info->code,
                             "reasontext", info->reason, "reasondesc",
                             json_text(view_of(verdict->detail.text)), "cause", info->word);
    } else if (exchange->config->verify.report_claims) {
        const struct claims *claims = &verification->claims;
        response = json_pack("{ss ss% so ss}", "verstat", info->verstat, "attest", &claims->attest,
                             (size_t)1, "origid", json_text(claims->origid), "spc",
                             verification->chain->spc.text);
    } else {
        response = json_pack("{ss}", "verstat", info->verstat);
    }
    return json_pack("{so}", "verificationResponse", response);
}

void route_atis_verification(struct exchange *exchange)
{
    struct verifying *verifying = verifying_begin(exchange);
    const json_t *request = verifying ? exchange_read_json(exchange, "verificationRequest") : NULL;
    struct party_rules rules = {{&exchange->config->numbers, .cuts_parameters = true}, URIS_UNSEEN};
    if (!request || !verifying_read_call(exchange, request, &rules)) {
        return;
    }
    struct call *call = &verifying->request.call;
    call->identities[call->identities_count++] = json_member(request, "identity");
    if (call->identities[0].ptr ||
        exchange_refuse_value(exchange, "identity", "must be a string")) {
        verifying->describe = describe;
        verifying_run(exchange);
    }
}
