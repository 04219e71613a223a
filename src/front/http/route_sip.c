/* The authentication and verification services of RFC 8224, on whole SIP requests. */
#include "handlers.h"
#include "steps.h"

#include "service/sip_signing.h"

static void answer_headers(struct exchange *exchange)
{
    const char *identity = signing_finish(exchange->signing);
    if (identity) {
        exchange_answer(exchange, 200,
                        json_pack("{s{so}}", "sipSigningResponse", "headers",
                                  sip_signing_headers(exchange->signing, identity)));
    }
}

void route_sip_signing(struct exchange *exchange)
{
    struct signing *signing = steps_begin_signing(exchange);
    if (!signing || !sip_signing_choose_form(signing, exchange_query(exchange, "ppt"),
                                             exchange_query(exchange, "form"))) {
        return;
    }
    signing->reason = exchange_query(exchange, "crn");
    struct sip_signing_options options = {.attest = exchange_query(exchange, "attest"),
                                          .origid = exchange_query(exchange, "origid"),
                                          .div = exchange_query(exchange, "div"),
                                          .unsigned_calls = exchange_query(exchange, "unsigned")};
    const struct buffer *message = exchange_read_sip(exchange);
    if (!message || !sip_signing_read(signing, buffer_view(message), &options)) {
        return;
    }
    if (signing->is_skipped) {
        exchange_answer(exchange, 200,
                        json_pack("{s{s[] sb}}", "sipSigningResponse", "headers", "skipped", true));
    } else {
        steps_sign(exchange, answer_headers);
    }
}

static void answer_treatment(struct exchange *exchange)
{
    verifying_finish(exchange->verifying);
    exchange_answer(
        exchange, 200,
        json_pack("{so}", "sipVerificationResponse", verifying_describe_sip(exchange->verifying)));
}

void route_sip_verification(struct exchange *exchange)
{
    struct verifying *verifying = steps_begin_verifying(exchange);
    const struct buffer *message = verifying ? exchange_read_sip(exchange) : NULL;
    if (message && verifying_read_sip(verifying, buffer_view(message))) {
        steps_verify(exchange, answer_treatment);
    }
}
