#include "sip_signing.h"

#include "treatment.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"

bool sip_signing_choose_form(struct signing *signing, struct view ppt, struct view form)
{
    struct request *request = signing->request;
    struct error error;
    if (ppt.ptr && !passport_type_find(ppt, &signing->claims.type, &error)) {
        return request_refuse_value(request, "ppt", error.text);
    }
    signing->is_compact = view_is(form, "compact");
    if (form.ptr && !signing->is_compact && !view_is(form, "full")) {
        return request_refuse_value(request, "form", "must be full or compact");
    }
    return !signing->is_compact || passport_kind(signing->claims.type)->has_compact_form ||
           request_refuse_value(request, "form", "only ppt=none has a compact form");
}

static bool read_message(struct signing *signing, struct view message)
{
    struct sip_rules rules = request_sip_rules(signing->request);
    rules.keeps_asserted_uri = signing->claims.type == PASSPORT_BASE;
    struct error error;
    return sip_request_read(message, &rules, &signing->sip, &error) ||
           request_refuse_unreadable(signing->request, "invalid SIP message", error.text);
}

/* An empty field is a way to ask for one. A diversion follows one, and so may a type unknown. And a
 * client with delegates sends their base PASSporTs so as to have SHAKEN added. */
static bool is_signed(const struct call *call, const struct client *client)
{
    for (size_t i = 0; i < call->identities_count; i++) {
        struct identity identity;
        struct error ignored;
        enum passport_type type = PASSPORT_SHAKEN;
        if (identity_parse(call->identities[i], &identity, &ignored)) {
            passport_type_of_ppt(identity.ppt, &type);
        }
        if (call->identities[i].len > 0 &&
            (type == PASSPORT_DIV || passport_kind(type)->vouches_for_caller) &&
            !(type == PASSPORT_BASE && client->access.accepts_delegates)) {
            return true;
        }
    }
    return false;
}

static bool is_to_be_skipped(const struct signing *signing,
                             const struct sip_signing_options *options)
{
    const struct client *client = signing->request->client;
    enum passport_type type = signing->claims.type;
    if (type == PASSPORT_DIV) {
        return view_is(options->unsigned_calls, "skip") && signing->sip.call.identities_count == 0;
    }
    return client && client->access.signed_calls == SIGNED_CALLS_SKIP &&
           passport_kind(type)->vouches_for_caller && is_signed(&signing->sip.call, client);
}

static bool check_message(struct request *request, const struct signing *signing)
{
    const struct sip_request *sip = &signing->sip;
    enum passport_type type = signing->claims.type;
    struct error error;
    if (!sip_request_is_certain(sip, type == PASSPORT_DIV, &error)) {
        return request_refuse_unreadable(request, "invalid SIP message", error.text);
    }
    if (sip->is_cancel) {
        return request_refuse_value(request, "method", "a CANCEL is never signed");
    }
    if (type == PASSPORT_DIV) {
        return sip->call.identities_count > 0 ||
               request_refuse_missing(request, "Identity",
                                      "a div PASSporT extends one that the request already has");
    }
    return !sip->has_bad_date || request_refuse_value(request, "Date", "must be one SIP date");
}

/* A diversion is signed when it happens, for where the call goes now. */
static bool describe_diversion(struct request *request, const struct call *call, struct view given,
                               json_t *claims)
{
    struct party orig;
    struct party div = passport_find_last_dest(call, &orig);
    struct error error;
    struct number_rules rules = {.plan = call->plan};
    if (given.ptr && !(view_contains(given, ':') ? party_from_uri(given, rules.plan, &div, &error)
                                                 : number_parse(given, &rules, &div.tn, &error))) {
        return request_refuse_value(request, "div", error.text);
    }
    json_t *members =
        json_pack("{so so so sI}", "orig", party_to_json(&orig), "div", party_to_json(&div), "dest",
                  party_to_json(&call->target), "iat", (json_int_t)clock_unix());
    return json_object_update_new(claims, members) == 0 || request_refuse_memory(request);
}

static json_t *given_text(struct view value)
{
    return value.ptr ? json_text(value) : NULL;
}

/* What several types claim of a call, and what the options give. The type's reader picks and
 * checks. */
static json_t *describe_call(const struct call *call, const struct sip_signing_options *options)
{
    char uuid[UUID_SIZE];
    json_t *origid = given_text(options->origid);
    origid = origid || !uuid_generate(uuid) ? origid : json_string(uuid);
    return json_pack("{so so sI sO* so* so}", "orig", party_to_json(&call->from), "dest",
                     parties_to_json(&call->to), "iat",
                     (json_int_t)(call->has_date ? call->time : clock_unix()), "mky", call->mky,
                     "attest", given_text(options->attest), "origid", origid);
}

bool sip_signing_read(struct signing *signing, struct view message,
                      const struct sip_signing_options *options)
{
    struct request *request = signing->request;
    /* Before any other refusal, after which the call would go on unsigned. */
    if (!read_message(signing, message) || !treatment_screen_message(request, &signing->sip)) {
        return false;
    }
    signing->is_skipped = is_to_be_skipped(signing, options);
    if (signing->is_skipped || !check_message(request, signing)) {
        return signing->is_skipped;
    }
    const struct call *call = &signing->sip.call;
    json_t *claims = signing->sip_claims = describe_call(call, options);
    struct party_rules rules = {{.takes_single = true}, URIS_SIGNALLED};
    const struct passport_kind *kind = passport_kind(signing->claims.type);
    struct member_fault fault = {0};
    return (claims || request_refuse_memory(request)) &&
           (!kind->claim_call || kind->claim_call(call, claims, &fault) ||
            signing_refuse_member(signing, &fault)) &&
           (signing->claims.type != PASSPORT_DIV ||
            describe_diversion(request, call, options->div, claims)) &&
           signing_read_claims(signing, claims, &rules);
}

json_t *sip_signing_headers(const struct signing *signing, const char *identity)
{
    json_t *date = signing->sip.call.has_date || signing->sip.has_bad_date
                       ? NULL
                       : json_sprintf("Date: %s", clock_format_http(signing->claims.iat).text);
    return json_pack("[o*o]", date, json_sprintf("Identity: %s", identity));
}
