/* POST /stir/v1/signing: ATIS-1000082 section 8.1. */
#include "routes.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"

#include <inttypes.h>

struct signing {
    struct claims claims;
    struct buffer identity; /* the signing input at first, and then the whole value */
    struct sign_job job;
};

static void release_signing(void *state)
{
    struct signing *signing = state;
    claims_free(&signing->claims);
    buffer_free(&signing->identity);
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
    if (!name && config->credentials_count > 1) {
        return REFUSE(exchange, MISSING_PARAMETER, .variables = {"X-Credential"},
                      .detail = "this server has several credentials; name one in this header");
    }
    job->credential = name ? config_find_credential(config, view_of(name)) : config->credentials;
    return job->credential || REFUSE(exchange, INVALID_PARAMETER,
                                     .variables = {"X-Credential", "no credential has that name"});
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
    buffer_add_text(identity, ".");
    base64url_encode(identity, signature_view(&job->signature));
    identity_write_parameters(identity, job->credential->x5u, "shaken",
                              exchange->config->api.quote_ppt);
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
    buffer_add(&signing->identity, signing->job.credential->passport_header);
    buffer_add_text(&signing->identity, ".");
    passport_write_payload(&signing->identity, &signing->claims);
    signing->job.input = buffer_view(&signing->identity);
    return !signing->identity.failed || REFUSE(exchange, INTERNAL, .detail = "out of memory");
}

void route_signing(struct exchange *exchange)
{
    struct signing *signing = exchange_make_state(exchange, sizeof *signing, release_signing);
    if (signing && choose_credential(exchange, &signing->job) &&
        read_request(exchange, &signing->claims) && build_input(exchange, signing) &&
        exchange_suspend(exchange, answer)) {
        signing->job.deadline_ms = exchange->deadline_ms;
        signing->job.done = resume;
        signing->job.context = exchange;
        signer_submit(exchange->front->signer, &signing->job, (size_t)exchange->config->api.queue);
    }
}
