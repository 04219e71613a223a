/* POST /stir/v1/signing: ATIS-1000082 section 8.1. */
#include "routes.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/wire.h"

#include <inttypes.h>
#include <string.h>

struct signing {
    struct claims claims;
    struct buffer payload;
    struct buffer identity;
    struct sign_job job;
    struct buffer caller;
};

static void release_signing(void *state)
{
    struct signing *signing = state;
    claims_free(&signing->claims);
    buffer_free(&signing->payload);
    buffer_free(&signing->identity);
    buffer_free(&signing->caller);
}

static bool check_freshness(struct exchange *exchange, const struct claims *claims)
{
    int64_t window = exchange->config->api.freshness;
    if (clock_within(claims->iat, clock_unix(), window)) {
        return true;
    }
    struct error why;
    error_set(&why, "stale: more than %" PRId64 " s from the server's clock", window);
    return REFUSE(exchange, INVALID_PARAMETER, .variables = {"iat", why.text});
}

static bool read_request(struct exchange *exchange, struct claims *claims)
{
    const json_t *request = exchange_read_json(exchange, "signingRequest");
    if (!request) {
        return false;
    }
    struct member_fault fault;
    if (!claims_read_strictly(request, &exchange->config->numbers, claims, &fault)) {
        return fault.missing ? REFUSE(exchange, MISSING_PARAMETER, .variables = {fault.name})
                             : REFUSE(exchange, INVALID_PARAMETER,
                                      .variables = {fault.name, fault.detail.text});
    }
    /* Not in the standard, but SBCs send it, and another type must not come back as SHAKEN. */
    const json_t *ppt = json_object_get(request, "ppt");
    if (ppt && !json_is_null(ppt) && !view_is(json_view(ppt), "shaken")) {
        return REFUSE(exchange, INVALID_PARAMETER, .variables = {"ppt", "must be shaken"});
    }
    return check_freshness(exchange, claims);
}

static bool choose_credential(struct exchange *exchange, struct sign_job *job)
{
    const struct config *config = exchange->config;
    if (config->credentials_count == 0) {
        return REFUSE(exchange, NOT_FOUND, .detail = "this server has no credential to sign with");
    }
    const char *name = exchange_header(exchange, "X-Credential");
    const struct config_client *client = exchange->client;
    if (client) {
        job->credential = client->credential;
        return (client->policy.max_attest ||
                REFUSE(exchange, NOT_PERMITTED,
                       .variables = {"this client has no max-attest, so it may not sign"})) &&
               (!name || view_is(view_of(name), client->credential->name) ||
                REFUSE(exchange, NOT_PERMITTED,
                       .variables = {"X-Credential is not this client's credential"}));
    }
    if (!name && config->credentials_count > 1) {
        return REFUSE(exchange, MISSING_PARAMETER, .variables = {"X-Credential"},
                      .detail = "this server has several credentials; name one in this header");
    }
    job->credential = name ? config_find_credential(config, view_of(name)) : config->credentials;
    return job->credential || REFUSE(exchange, INVALID_PARAMETER,
                                     .variables = {"X-Credential", "no credential has that name"});
}

/* The custodian holds the credential's ceiling whatever happens here, but cannot answer 403. */
static bool check_policy(struct exchange *exchange, const struct signing *signing)
{
    const struct config_client *client = exchange->client;
    const struct config_credential *credential = signing->job.credential;
    struct error rule;
    bool allowed =
        (!client || policy_allows(&client->policy, POLICY_CLIENT_TYPES, &signing->claims, &rule) ||
         FAIL_IN(&rule, "client '%s'", client->name)) &&
        (policy_allows(&credential->policy, POLICY_CREDENTIAL_TYPES, &signing->claims, &rule) ||
         FAIL_IN(&rule, "credential '%s'", credential->name));
    return allowed || REFUSE(exchange, NOT_PERMITTED, .variables = {rule.text});
}

static void answer(struct exchange *exchange)
{
    struct signing *signing = exchange->state;
    const struct sign_job *job = &signing->job;
    /* It may have gone stale on its way to the custodian, which is the caller's fault all the same.
     */
    if (job->result == JOB_FAILED && !check_freshness(exchange, &signing->claims)) {
        return;
    }
    if (job->result != JOB_SIGNED) {
        enum exception exception =
            job->result == JOB_OVERLOADED ? EXCEPTION_UNAVAILABLE : EXCEPTION_INTERNAL;
        exchange_refuse(exchange, &(struct refusal){exception, .detail = job->error.text});
        return;
    }
    struct buffer *identity = &signing->identity;
    buffer_add(identity, job->key->headers[job->type]);
    buffer_add_text(identity, ".");
    buffer_add(identity, job->payload);
    buffer_add_text(identity, ".");
    base64url_encode(identity, signature_view(&job->signature));
    identity_write_parameters(identity, job->key->x5u, "shaken", exchange->config->api.quote_ppt);
    exchange_answer(exchange, 200,
                    json_pack("{s{ss}}", "signingResponse", "identity",
                              identity->failed ? NULL : identity->data));
}

static void resume(struct sign_job *job)
{
    exchange_resume(job->context);
}

static bool build_input(struct exchange *exchange, struct signing *signing)
{
    struct error error;
    if (!front_find_fit_keys(exchange->front, signing->job.credential, signing->claims.iat,
                             &signing->job.unfit_keys, &error)) {
        return REFUSE(exchange, INTERNAL, .detail = error.text);
    }
    passport_write_payload(&signing->payload, &signing->claims);
    signing->job.payload = buffer_view(&signing->payload);
    const char *caller[] = {exchange->client ? exchange->client->name : NULL, exchange->id,
                            exchange_header(exchange, "X-InstanceID")};
    for (size_t i = 0; i < ARRAY_LEN(caller); i++) {
        buffer_add(&signing->caller,
                   (struct view){caller[i], caller[i] ? strnlen(caller[i], CALLER_TEXT_MAX) : 0});
        buffer_add(&signing->caller, (struct view){"", 1});
    }
    signing->job.caller = buffer_view(&signing->caller);
    return !(signing->payload.failed || signing->caller.failed) ||
           REFUSE(exchange, INTERNAL, .detail = "out of memory");
}

void route_signing(struct exchange *exchange)
{
    struct signing *signing = exchange_make_state(exchange, sizeof *signing, release_signing);
    if (signing && choose_credential(exchange, &signing->job) &&
        read_request(exchange, &signing->claims) && check_policy(exchange, signing) &&
        build_input(exchange, signing) && exchange_suspend(exchange, answer)) {
        signing->job.deadline_ms = exchange->deadline_ms;
        signing->job.done = resume;
        signing->job.context = exchange;
        signer_submit(exchange->front->signer, &signing->job, (size_t)exchange->config->api.queue);
    }
}
