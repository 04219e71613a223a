/* The authentication and verification services of RFC 8224, on whole SIP requests. */
#include "handlers.h"
#include "steps.h"

#include "service/sip_signing.h"

#include "stirvault/encoding.h"

static bool decode_body(struct exchange *exchange, struct buffer *message)
{
    if (!exchange_parse_json(exchange)) {
        return false;
    }
    const json_t *encoded = json_object_get(exchange->document, "messageBase64");
    if (!encoded) {
        return REFUSE(exchange, MISSING_PARAMETER, .variables = {"messageBase64"});
    }
    return (json_is_string(encoded) && base64_decode_either(message, json_view(encoded))) ||
           exchange_refuse_value(exchange, "messageBase64", "must be a string in base64");
}

/* The body as it is, or what is decoded from it into `decoded`; else refuses. */
static bool find_message(struct exchange *exchange, struct buffer *decoded, struct view *message)
{
    bool ok = exchange->has_sip_body || decode_body(exchange, decoded);
    *message = buffer_view(exchange->has_sip_body ? &exchange->body : decoded);
    return ok;
}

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
    struct sip_signing_options options = {.attest = exchange_query(exchange, "attest"),
                                          .origid = exchange_query(exchange, "origid"),
                                          .div = exchange_query(exchange, "div")};
    struct buffer decoded = {0};
    struct view message;
    bool ok =
        find_message(exchange, &decoded, &message) && sip_signing_read(signing, message, &options);
    buffer_free(&decoded);
    if (ok) {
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
    struct buffer decoded = {0};
    struct view message;
    bool ok = verifying && find_message(exchange, &decoded, &message) &&
              verifying_read_sip(verifying, message);
    buffer_free(&decoded);
    if (ok) {
        steps_verify(exchange, answer_treatment);
    }
}
