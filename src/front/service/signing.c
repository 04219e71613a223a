#include "signing.h"

#include "fitness.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/wire.h"

#include <inttypes.h>
#include <string.h>

static void release(void *state)
{
    struct signing *signing = state;
    claims_free(&signing->claims);
    sip_request_free(&signing->sip);
    buffer_free(&signing->payload);
    buffer_free(&signing->caller);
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

struct signing *signing_begin(struct exchange *exchange)
{
    struct signing *signing = exchange_make_state(exchange, sizeof *signing, release);
    return signing && choose_credential(exchange, &signing->job) ? signing : NULL;
}

bool signing_read_claims(struct exchange *exchange, const json_t *request,
                         const struct party_rules *rules)
{
    struct signing *signing = exchange->state;
    struct member_fault fault;
    return claims_read_strictly(request, rules, &signing->claims, &fault) ||
           (fault.missing ? REFUSE(exchange, MISSING_PARAMETER, .variables = {fault.name})
                          : REFUSE(exchange, INVALID_PARAMETER,
                                   .variables = {fault.name, fault.detail.text}));
}

static bool check_freshness(struct exchange *exchange, const struct signing *signing)
{
    int64_t window = exchange->config->api.freshness;
    if (clock_within(signing->claims.iat, clock_unix(), window)) {
        return true;
    }
    struct error why;
    error_set(&why, "stale: more than %" PRId64 " s from the server's clock", window);
    return REFUSE(exchange, INVALID_PARAMETER,
                  .variables = {signing->sip.call.has_date ? "Date" : "iat", why.text});
}

static bool has_authority(const struct signing *signing, struct error *error)
{
    const struct config_credential *credential = signing->job.credential;
    for (size_t i = 0; i < credential->keys_count; i++) {
        const struct config_key *key = &credential->keys[i];
        if (key->tokens_count > 0 && !authority_covers(key->authority, &signing->claims, error)) {
            return false;
        }
    }
    return true;
}

/* The custodian holds the credential's limits whatever happens here, but cannot answer 403. */
static bool check_policy(struct exchange *exchange, const struct signing *signing)
{
    const struct config_client *client = exchange->client;
    const struct config_credential *credential = signing->job.credential;
    struct error rule;
    bool allowed =
        (!client || policy_allows(&client->policy, POLICY_CLIENT_TYPES, &signing->claims, &rule) ||
         FAIL_IN(&rule, "client '%s'", client->name)) &&
        ((policy_allows(&credential->policy, POLICY_CREDENTIAL_TYPES, &signing->claims, &rule) &&
          has_authority(signing, &rule)) ||
         FAIL_IN(&rule, "credential '%s'", credential->name));
    return allowed || REFUSE(exchange, NOT_PERMITTED, .variables = {rule.text});
}

static void write_identity(struct buffer *identity, const struct signing *signing, bool quote_ppt)
{
    const struct sign_job *job = &signing->job;
    buffer_add(identity, signing->is_compact ? view_of("") : job->key->headers[job->type]);
    buffer_add_text(identity, ".");
    buffer_add(identity, signing->is_compact ? view_of("") : job->payload);
    buffer_add_text(identity, ".");
    base64url_encode(identity, signature_view(&job->signature));
    identity_write_parameters(identity, job->key->x5u, passport_type_ppt(job->type), quote_ppt);
}

static void answer(struct exchange *exchange)
{
    const struct signing *signing = exchange->state;
    const struct sign_job *job = &signing->job;
    /* It may have gone stale on its way, which is the caller's fault all the same. */
    if (job->result == JOB_FAILED && !check_freshness(exchange, signing)) {
        return;
    }
    if (job->result != JOB_SIGNED) {
        enum exception_kind exception =
            job->result == JOB_OVERLOADED ? EXCEPTION_UNAVAILABLE : EXCEPTION_INTERNAL;
        exchange_refuse(exchange, &(struct exception){exception, .detail = job->error.text});
        return;
    }
    struct buffer identity = {0};
    write_identity(&identity, signing, exchange->config->api.quote_ppt);
    if (identity.failed) {
        exchange_refuse_memory(exchange);
    } else {
        signing->answer(exchange, identity.data);
    }
    buffer_free(&identity);
}

static void resume(struct sign_job *job)
{
    exchange_resume(job->context);
}

static bool build_input(struct exchange *exchange, struct signing *signing)
{
    struct error error;
    if (!fitness_find_keys(exchange->server->service, signing->job.credential, signing->claims.iat,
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
    return !(signing->payload.failed || signing->caller.failed) || exchange_refuse_memory(exchange);
}

void signing_submit(struct exchange *exchange)
{
    struct signing *signing = exchange->state;
    if (check_freshness(exchange, signing) && check_policy(exchange, signing) &&
        build_input(exchange, signing) && exchange_suspend(exchange, answer)) {
        signing->job.type = signing->claims.type;
        signing->job.deadline_ms = exchange->deadline_ms;
        signing->job.done = resume;
        signing->job.context = exchange;
        signer_submit(exchange->server->service->signer, &signing->job,
                      (size_t)exchange->config->api.queue);
    }
}
