#include "signing.h"

#include "fitness.h"
#include "treatment.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/wire.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static bool refuse_foreign_credential(struct request *request, const char *field)
{
    struct error rule;
    error_set(&rule, "%s is not this client's credential", field);
    return request_refuse(request, REFUSAL_NOT_PERMITTED, rule.text);
}

static bool choose_for_client(struct request *request, struct credential_choice choice,
                              struct sign_job *job)
{
    const struct client *client = request->client;
    if (!client->limits.policy.max_attest) {
        return request_refuse(request, REFUSAL_NOT_PERMITTED,
                              "this client has no max-attest, so it may not sign");
    }
    job->credential = roster_find_credential(request->roster, view_of(client->credential));
    return (!choice.name || view_is(view_of(choice.name), client->credential) ||
            refuse_foreign_credential(request, choice.field)) &&
           (job->credential || request_refuse(request, REFUSAL_NOT_PERMITTED,
                                              "this client's credential has been removed"));
}

static bool choose_credential(struct request *request, struct credential_choice choice,
                              struct sign_job *job)
{
    const struct roster *roster = request->roster;
    if (roster->credentials_count == 0) {
        return request_refuse(request, REFUSAL_NOT_OFFERED,
                              "this server has no credential to sign with");
    }
    if (request->client) {
        return choose_for_client(request, choice, job);
    }
    if (!choice.name && roster->credentials_count > 1) {
        return request_refuse_missing(
            request, choice.field, "this server has several credentials; name one in this header");
    }
    job->credential =
        choice.name ? roster_find_credential(roster, view_of(choice.name)) : roster->credentials[0];
    return job->credential ||
           request_refuse_value(request, choice.field, "no credential has that name");
}

struct signing *signing_new(struct request *request, struct credential_choice choice)
{
    struct signing *signing = calloc(1, sizeof *signing);
    if (!signing) {
        request_refuse_memory(request);
        return NULL;
    }
    signing->request = request;
    if (!choose_credential(request, choice, &signing->job)) {
        signing_free(signing);
        return NULL;
    }
    return signing;
}

void signing_free(struct signing *signing)
{
    if (signing) {
        delegate_proof_free(signing->proof);
        claims_free(&signing->claims);
        sip_request_free(&signing->sip);
        json_decref(signing->sip_claims);
        buffer_free(&signing->payload);
        buffer_free(&signing->caller);
        buffer_free(&signing->identity);
        free(signing);
    }
}

bool signing_refuse_member(struct signing *signing, const struct member_fault *fault)
{
    return fault->missing ? request_refuse_missing(signing->request, fault->name, "")
                          : request_refuse_value(signing->request, fault->name, fault->detail.text);
}

bool signing_read_claims(struct signing *signing, json_t *claims, const struct party_rules *rules)
{
    struct request *request = signing->request;
    struct member_fault fault;
    signing->attestation.is_auto = view_is(json_member(claims, "attest"), "auto");
    if (signing->attestation.is_auto &&
        json_object_set_new(claims, "attest", json_string("A")) != 0) {
        return request_refuse_memory(request);
    }
    /* Where there are no brands, it is one more member that we do not know. */
    const json_t *reason =
        signing->job.credential->brands.each_count > 0 ? json_object_get(claims, "crn") : NULL;
    if (reason && !json_is_null(reason)) {
        signing->reason = json_view(reason);
        if (!signing->reason.ptr) {
            return request_refuse_value(request, "crn", "must be a string");
        }
    }
    return claims_read_strictly(claims, rules, &signing->claims, &fault) ||
           signing_refuse_member(signing, &fault);
}

static bool check_freshness(struct request *request, const struct signing *signing)
{
    int64_t window = request->config->api.freshness;
    if (clock_within(signing->claims.iat, clock_unix(), window)) {
        return true;
    }
    struct error why;
    error_set(&why, "stale: more than %" PRId64 " s from the server's clock", window);
    return request_refuse_value(request, signing->sip.call.has_date ? "Date" : "iat", why.text);
}

static bool has_authority(const struct signing *signing, struct error *error)
{
    const struct credential *credential = signing->job.credential;
    for (size_t i = 0; i < credential->keys_count; i++) {
        const struct roster_key *key = &credential->keys[i];
        if (key->tokens.count > 0 &&
            !authority_covers(&key->grant.authority, &signing->claims, error)) {
            return false;
        }
    }
    return true;
}

/* A caller's own Call-Info must not cost its call the signature, so a reason there that is not the
 * brand's is passed over. */
static bool apply_brand(struct signing *signing, struct error *error)
{
    struct claims *claims = &signing->claims;
    signing->needs_brand = signing->reason.ptr || claims->type == PASSPORT_RCD;
    if (signing->forgoes_brand) {
        return true;
    }
    if (!brands_apply(&signing->job.credential->brands, signing->reason, claims, error)) {
        return false;
    }
    if (claims->brand && !claims->reason) {
        struct buffer wish = {0};
        sip_find_call_reason(&signing->sip, &wish);
        claims->reason = brand_find_reason(claims->brand, buffer_view(&wish));
        buffer_free(&wish);
    }
    return true;
}

/* The custodian holds the credential's limits whatever happens here, but its refusal is only a
 * failure. */
static bool check_policy(struct request *request, struct signing *signing)
{
    const struct client *client = request->client;
    const struct credential *credential = signing->job.credential;
    struct error rule;
    if (!fitness_check_limits(client, credential, &rule)) {
        return request_refuse(request, REFUSAL_INTERNAL, rule.text);
    }
    bool allowed =
        attestation_decide(&signing->attestation, client, credential, &signing->claims, &rule) &&
        ((apply_brand(signing, &rule) && has_authority(signing, &rule)) ||
         FAIL_IN(&rule, "credential '%s'", credential->name));
    return allowed || request_refuse(request, REFUSAL_NOT_PERMITTED, rule.text);
}

static void resume(struct sign_job *job)
{
    request_resume(job->context);
}

static bool build_input(struct request *request, struct signing *signing)
{
    struct error error;
    if (!fitness_find_keys(request->service, signing->job.credential, signing->claims.iat,
                           &signing->job.unfit_keys, &error)) {
        return request_refuse(request, REFUSAL_INTERNAL, error.text);
    }
    passport_write_payload(&signing->payload, &signing->claims);
    signing->job.payload = buffer_view(&signing->payload);
    const struct attestation *attestation = &signing->attestation;
    bool is_chosen = attestation->rule != ATTEST_AS_ASKED;
    const char *caller[] = {request_client_name(request), request->id, request->instance_id,
                            is_chosen ? attestation_asked_word(attestation) : NULL,
                            is_chosen ? attestation_rule_word(attestation->rule) : NULL};
    for (size_t i = 0; i < ARRAY_LEN(caller); i++) {
        buffer_add(&signing->caller,
                   (struct view){caller[i], caller[i] ? strnlen(caller[i], CALLER_TEXT_MAX) : 0});
        buffer_add(&signing->caller, (struct view){"", 1});
    }
    buffer_add(&signing->caller, signing->delegate);
    signing->job.caller = buffer_view(&signing->caller);
    return !(signing->payload.failed || signing->caller.failed) || request_refuse_memory(request);
}

static bool ask_custodian(struct request *request, struct signing *signing)
{
    if (!check_policy(request, signing) || !build_input(request, signing) ||
        !request_suspend(request)) {
        return false;
    }
    signing->claims.history_index = signing->reason = (struct view){0};
    json_decref(signing->sip_claims);
    signing->sip_claims = NULL;
    signing->job.type = signing->claims.type;
    signing->job.deadline_ms = request->deadline_ms;
    signing->job.done = resume;
    signing->job.context = request;
    signer_submit(request->service->signer, &signing->job, (size_t)request->config->api.queue);
    return true;
}

/* A reload reaches the custodian and this request at different moments, so the brand may be one
 * that the grant has no more, or not yet. That must not cost the call its signature. */
static bool ask_without_brand(struct signing *signing)
{
    if (signing->job.result != JOB_REFUSED || !signing->claims.brand || signing->needs_brand) {
        return false;
    }
    signing->forgoes_brand = true;
    signing->claims.brand = NULL;
    signing->claims.reason = NULL;
    signing->job = (struct sign_job){.credential = signing->job.credential};
    buffer_free(&signing->payload);
    buffer_free(&signing->caller);
    return ask_custodian(signing->request, signing);
}

bool signing_go_on(struct signing *signing)
{
    if (!signing->proof) {
        return ask_without_brand(signing);
    }
    signing->delegate = delegate_proof_conclude(signing->proof);
    signing->attestation.is_delegated = signing->delegate.ptr != NULL;
    delegate_proof_free(signing->proof);
    signing->proof = NULL;
    return ask_custodian(signing->request, signing);
}

static bool needs_delegate(const struct request *request, const struct signing *signing)
{
    const struct client *client = request->client;
    return client && client->access.accepts_delegates && request->config->trust.present &&
           attestation_lacks_number(client, &signing->claims);
}

/* The payload may be written after the request's body has gone. A valid origid is a UUID. */
static void keep_origid(struct signing *signing)
{
    struct view *origid = &signing->claims.origid;
    if (origid->len == UUID_SIZE - 1) {
        origid->ptr = memcpy(signing->origid, origid->ptr, origid->len);
    }
}

bool signing_submit(struct signing *signing)
{
    struct request *request = signing->request;
    keep_origid(signing);
    if (!treatment_screen_claims(request, &signing->claims, &signing->sip) ||
        !check_freshness(request, signing)) {
        return false;
    }
    signing->proof =
        needs_delegate(request, signing) ? delegate_proof_new(&signing->sip.call) : NULL;
    if (!signing->proof) {
        return ask_custodian(request, signing);
    }
    enum judging_progress progress = delegate_proof_run(signing->proof, request);
    return progress == JUDGING_READY ? signing_go_on(signing) : progress == JUDGING_SUSPENDED;
}

static void write_identity(struct buffer *identity, const struct signing *signing, bool quote_ppt)
{
    const struct sign_job *job = &signing->job;
    buffer_add(identity, signing->is_compact ? view_of("") : job->key->grant.headers[job->type]);
    buffer_add_text(identity, ".");
    buffer_add(identity, signing->is_compact ? view_of("") : job->payload);
    buffer_add_text(identity, ".");
    base64url_encode(identity, signature_view(&job->signature));
    identity_write_parameters(identity, job->key->x5u, passport_kind(job->type)->ppt, quote_ppt);
}

const char *signing_finish(struct signing *signing)
{
    struct request *request = signing->request;
    const struct sign_job *job = &signing->job;
    /* It may have gone stale on its way, which is the caller's fault all the same. */
    if ((job->result == JOB_FAILED || job->result == JOB_REFUSED) &&
        !check_freshness(request, signing)) {
        return NULL;
    }
    if (job->result != JOB_SIGNED) {
        request_refuse(request,
                       job->result == JOB_OVERLOADED ? REFUSAL_UNAVAILABLE : REFUSAL_INTERNAL,
                       job->error.text);
        return NULL;
    }
    write_identity(&signing->identity, signing, request->config->api.quote_ppt);
    if (signing->identity.failed) {
        request_refuse_memory(request);
        return NULL;
    }
    if (signing->attestation.level) {
        const struct observer *observer = &request->service->observer;
        observer->attested(observer->context, request->client, &signing->attestation);
    }
    return signing->identity.data;
}
