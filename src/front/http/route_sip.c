/* The authentication and verification services of RFC 8224, on whole SIP requests. */
#include "handlers.h"
#include "service/signing.h"
#include "service/verifying.h"

#include "stirvault/clock.h"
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

static bool read_message(struct exchange *exchange, struct sip_request *request)
{
    struct buffer decoded = {0};
    struct sip_rules rules = config_sip_rules(exchange->config);
    struct error error;
    bool ok = (exchange->has_sip_body || decode_body(exchange, &decoded)) &&
              (sip_request_read(buffer_view(exchange->has_sip_body ? &exchange->body : &decoded),
                                &rules, request, &error) ||
               REFUSE(exchange, UNPARSABLE_BODY, .variables = {"invalid SIP message"},
                      .detail = error.text));
    buffer_free(&decoded);
    return ok;
}

static bool read_form(struct exchange *exchange, struct signing *signing)
{
    struct view ppt = exchange_query(exchange, "ppt");
    struct view form = exchange_query(exchange, "form");
    if (ppt.ptr && !passport_type_find(ppt, &signing->claims.type)) {
        return exchange_refuse_value(exchange, "ppt", "must be shaken, none, div or rph");
    }
    signing->is_compact = view_is(form, "compact");
    if (form.ptr && !signing->is_compact && !view_is(form, "full")) {
        return exchange_refuse_value(exchange, "form", "must be full or compact");
    }
    return !signing->is_compact || signing->claims.type == PASSPORT_BASE ||
           exchange_refuse_value(exchange, "form", "only ppt=none has a compact form");
}

static bool check_message(struct exchange *exchange, const struct signing *signing)
{
    const struct sip_request *sip = &signing->sip;
    enum passport_type type = signing->claims.type;
    if (sip->is_cancel) {
        return exchange_refuse_value(exchange, "method", "a CANCEL is never signed");
    }
    if (type == PASSPORT_DIV) {
        return sip->call.identities_count > 0 ||
               REFUSE(exchange, MISSING_PARAMETER, .variables = {"Identity"},
                      .detail = "a div PASSporT extends one that the request already has");
    }
    if (type == PASSPORT_RPH && sip->call.has_bad_priority) {
        return exchange_refuse_value(exchange, "Resource-Priority",
                                     "must be up to 16 values such as ets.0");
    }
    if (type == PASSPORT_RPH && !sip->call.priorities) {
        return REFUSE(exchange, MISSING_PARAMETER, .variables = {"Resource-Priority"});
    }
    return !sip->has_bad_date || exchange_refuse_value(exchange, "Date", "must be one SIP date");
}

/* A diversion is signed when it happens, for where the call goes now. */
static bool describe_diversion(struct exchange *exchange, const struct call *call, json_t *claims)
{
    struct view given = exchange_query(exchange, "div");
    struct party orig;
    struct party div = passport_find_last_dest(call, &orig);
    struct error error;
    struct number_rules rules = {.plan = &exchange->config->numbers};
    if (given.ptr && !(view_contains(given, ':') ? party_from_uri(given, rules.plan, &div, &error)
                                                 : number_parse(given, &rules, &div.tn, &error))) {
        return exchange_refuse_value(exchange, "div", error.text);
    }
    json_t *members =
        json_pack("{so so so sI}", "orig", party_to_json(&orig), "div", party_to_json(&div), "dest",
                  party_to_json(&call->target), "iat", (json_int_t)clock_unix());
    return json_object_update_new(claims, members) == 0 || exchange_refuse_memory(exchange);
}

static json_t *query_text(const struct exchange *exchange, const char *name)
{
    struct view value = exchange_query(exchange, name);
    return value.ptr ? json_text(value) : NULL;
}

/* Everything that any type might claim of this call. The type's own reader picks and checks. */
static json_t *describe_call(const struct exchange *exchange, const struct call *call)
{
    char uuid[UUID_SIZE];
    json_t *origid = query_text(exchange, "origid");
    origid = origid || !uuid_generate(uuid) ? origid : json_string(uuid);
    return json_pack("{so so sI sO* so* so s{sO*} ss*}", "orig", party_to_json(&call->from), "dest",
                     parties_to_json(&call->to), "iat",
                     (json_int_t)(call->has_date ? call->time : clock_unix()), "mky", call->mky,
                     "attest", query_text(exchange, "attest"), "origid", origid, "rph", "auth",
                     call->priorities, "sph", call->is_callback ? "psap-callback" : NULL);
}

static void answer_headers(struct exchange *exchange, const char *identity)
{
    const struct signing *signing = exchange->state;
    json_t *date = signing->sip.call.has_date || signing->sip.has_bad_date
                       ? NULL
                       : json_sprintf("Date: %s", clock_format_http(signing->claims.iat).text);
    exchange_answer(exchange, 200,
                    json_pack("{s{s[o*o]}}", "sipSigningResponse", "headers", date,
                              json_sprintf("Identity: %s", identity)));
}

void route_sip_signing(struct exchange *exchange)
{
    struct signing *signing = signing_begin(exchange);
    if (!signing || !read_form(exchange, signing) || !read_message(exchange, &signing->sip) ||
        !check_message(exchange, signing)) {
        return;
    }
    const struct call *call = &signing->sip.call;
    json_decref(exchange->document);
    json_t *claims = exchange->document = describe_call(exchange, call);
    struct party_rules rules = {{.takes_single = true}, URIS_SIGNALLED};
    if ((claims || exchange_refuse_memory(exchange)) &&
        (signing->claims.type != PASSPORT_DIV || describe_diversion(exchange, call, claims)) &&
        signing_read_claims(exchange, claims, &rules)) {
        signing->answer = answer_headers;
        signing_submit(exchange);
    }
}

static json_t *describe(const struct exchange *exchange, const struct verifying *verifying)
{
    (void)exchange;
    return json_pack("{so}", "sipVerificationResponse",
                     judgement_describe(&verifying->judgement, verifying->request.caller_field));
}

void route_sip_verification(struct exchange *exchange)
{
    struct verifying *verifying = verifying_begin(exchange);
    if (verifying && read_message(exchange, &verifying->request)) {
        verifying->describe = describe;
        verifying_run(exchange);
    }
}
