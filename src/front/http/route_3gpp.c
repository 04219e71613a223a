/* Signing and verification in the dialect of 3GPP TS 24.229, annex V. */
#include "handlers.h"
#include "steps.h"

#include "stirvault/encoding.h"

static const json_t *find_given(const json_t *request, const char *name)
{
    const json_t *value = json_object_get(request, name);
    return json_is_null(value) ? NULL : value;
}

static json_t *read_request(struct exchange *exchange, const char *wrapper)
{
    json_t *request = exchange_read_json(exchange, wrapper);
    json_t *id = json_object_get(request, "requestId");
    exchange->body_id = json_is_string(id) ? json_incref(id) : NULL;
    return request;
}

static void answer_identity(struct exchange *exchange)
{
    const char *identity = signing_finish(exchange->signing);
    if (!identity) {
        return;
    }
    exchange_answer(exchange, 200,
                    json_pack("{s{ss sO*}}", "signingResponse", "identityHeader", identity,
                              "requestId", exchange->body_id));
}

/* A claim that the type has no place for would be left unsigned, and its sender none the wiser. */
static bool read_type(struct exchange *exchange, const json_t *request, enum passport_type *type)
{
    const json_t *ppt = find_given(request, "ppt");
    struct error error;
    if (ppt && !passport_type_find(json_view(ppt), type, &error)) {
        return exchange_refuse_value(exchange, "ppt", error.text);
    }
    const char *foreign = claims_find_foreign(request, *type);
    return !foreign || exchange_refuse_value(exchange, foreign, "does not belong with this ppt");
}

/* The standard lets it be left out. */
static bool provide_origid(struct exchange *exchange, json_t *request)
{
    char uuid[UUID_SIZE];
    return exchange->signing->claims.type != PASSPORT_SHAKEN || find_given(request, "origid") ||
           (uuid_generate(uuid) &&
            json_object_set_new(request, "origid", json_string(uuid)) == 0) ||
           request_refuse_memory(&exchange->request);
}

void route_3gpp_signing(struct exchange *exchange)
{
    struct signing *signing = steps_begin_signing(exchange);
    json_t *request = signing ? read_request(exchange, "signingRequest") : NULL;
    struct party_rules rules = {{request_dial_plan(&exchange->request), .takes_single = true},
                                URIS_SIGNALLED};
    if (request && read_type(exchange, request, &signing->claims.type) &&
        provide_origid(exchange, request) && signing_read_claims(signing, request, &rules)) {
        steps_sign(exchange, answer_identity);
    }
}

/* An SBC may act on whatever is called valid, so it gets only what was checked. This dialect does
 * not show the media. */
static json_t *describe_valid_claims(const struct verification *v)
{
    struct claims checked = v->claims;
    checked.mky = NULL;
    return passport_describe_claims(&checked);
}

static json_t *describe_result(const struct verification *v)
{
    /* An SBC looks for its reason under "shaken" if a value has no readable type. */
    bool is_untyped = !v->header && !v->identity.ppt.ptr;
    json_t *ppt = json_text(is_untyped ? view_of("shaken") : verification_ppt(v));
    if (verification_passed(v)) {
        return json_pack("{so ss so sO*}", "ppt", ppt, "status", "pass", "validClaims",
                         describe_valid_claims(v), "dropped", v->claims.dropped);
    }
    const struct cause_info *info = cause_info(v->verdict.cause);
    return json_pack("{so ss si ss so so ss}", "ppt", ppt, "status",
                     v->is_ignored ? "none" : "fail", "reasonCode", info->code, "reasonText",
                     info->reason, "reasonDescription", json_text(view_of(v->verdict.detail.text)),
                     "passport", json_text(v->text), "cause", info->word);
}

/* Null if the call has no div PASSporT that could be read. */
static json_t *describe_diversions(const struct judgement *judgement)
{
    json_t *results = NULL;
    for (size_t i = 0; i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        if (v->claims.type == PASSPORT_DIV && v->step > VERIFY_CLAIMS) {
            results = results ? results : json_array();
            json_array_append_new(results,
                                  json_pack("{so ss}", "div", party_to_json(&v->claims.div),
                                            "verstatValue", judgement_link_verstat(judgement, i)));
        }
    }
    return results;
}

static void answer_verdict(struct exchange *exchange)
{
    const struct judgement *judgement = verifying_finish(exchange->verifying);
    json_t *results = json_array();
    for (size_t i = 0; i < judgement->count; i++) {
        json_array_append_new(
            results, json_pack("{so}", "verifyResult", describe_result(&judgement->each[i])));
    }
    json_t *answer = json_pack(
        "{ss so* so sO*}", "verstatValue", exchange->verifying->marks.verstat, "divResult",
        describe_diversions(judgement), "verifyResults", results, "requestId", exchange->body_id);
    steps_answer_verdict(exchange, judgement_add_summaries(judgement, false, answer));
}

static bool add_identity(struct call *call, struct view value, struct error *error)
{
    return view_trim(value).len == 0 || call_add_identities(call, value, error);
}

static bool add_protected_header(struct call *call, struct view value, struct error *error)
{
    const struct call_field *field = passport_find_field(view_trim(view_split(&value, ':')));
    return !field || field->read(call, value.ptr ? view_trim(value) : view_of("")) ||
           FAIL(error, "out of memory");
}

/* Clients send one string where a list belongs, and the other way round. */
static bool read_texts(struct exchange *exchange, const json_t *request, const char *name,
                       bool (*add)(struct call *call, struct view text, struct error *error))
{
    const json_t *value = find_given(request, name);
    size_t count = json_is_array(value) ? json_array_size(value) : value != NULL;
    struct error error = {"must be a string or a list of them"};
    for (size_t i = 0; i < count; i++) {
        struct view text = json_view(json_is_array(value) ? json_array_get(value, i) : value);
        if (!text.ptr || !add(&exchange->verifying->sip.call, text, &error)) {
            return exchange_refuse_value(exchange, name, error.text);
        }
    }
    return true;
}

static bool is_one_text(const json_t *parties)
{
    const json_t *tn = find_given(parties, "tn");
    const json_t *value = tn ? tn : find_given(parties, "uri");
    return json_is_string(json_array_size(value) == 1 ? json_array_get(value, 0) : value);
}

/* A Request-URI that cannot be read, such as one with a porting prefix, is the call's fault and not
 * the client's. */
static bool read_target(struct exchange *exchange, const json_t *dest,
                        const struct party_rules *rules, struct call *call)
{
    struct parties given = {0};
    struct error error = {"must be the one party of the Request-URI"};
    bool is_read = dest && parties_from_json(dest, rules, &given, &error);
    bool ok = !dest || (is_read && parties_count(&given) == 1);
    call->target = ok ? parties_at(&given, 0) : (struct party){0};
    parties_free(&given);
    if (!is_read && is_one_text(dest)) {
        error_prefix(&error, "the Request-URI");
        return call_doubt(call, CALL_TARGET, error.text) ||
               request_refuse_memory(&exchange->request);
    }
    return ok || exchange_refuse_value(exchange, "dest", error.text);
}

void route_3gpp_verification(struct exchange *exchange)
{
    struct verifying *verifying = steps_begin_verifying(exchange);
    const json_t *request = verifying ? read_request(exchange, "verificationRequest") : NULL;
    if (!request) {
        return;
    }
    struct call *call = &verifying->sip.call;
    call->source = CALL_3GPP;
    call->id = json_view(exchange->body_id); /* X-RequestID may be a load balancer's */
    struct party_rules rules = {
        {request_dial_plan(&exchange->request), .cuts_parameters = true, .takes_single = true},
        URIS_SIGNALLED};
    if (steps_read_call(exchange, request, &rules) &&
        read_target(exchange, find_given(request, "dest"), &rules, call) &&
        read_texts(exchange, request, "identityHeader", add_identity) &&
        read_texts(exchange, request, "identityHeaders", add_identity) &&
        read_texts(exchange, request, "protectedHeaders", add_protected_header)) {
        steps_verify(exchange, answer_verdict);
    }
}
