#include "reading.h"

#include "stirvault/clock.h"
#include "stirvault/es256.h"

#include <inttypes.h>

static bool check_time(struct verification *v)
{
    int64_t window = v->config->api.freshness;
    return v->call->source == CALL_SIP || clock_within(v->call->time, v->now, window) ||
           REJECT(&v->verdict, CAUSE_STALE,
                  "The 'time' value is more than %" PRId64 " s from the verifier's clock", window);
}

/* `oldest` lengthens the window into the past only. */
static bool check_age(const struct verification *v, int64_t oldest, struct verdict *verdict)
{
    bool by_clock = v->call->source == CALL_SIP;
    int64_t time = by_clock ? v->now : v->call->time;
    int64_t window = v->config->api.freshness;
    window = v->claims.iat < time && oldest > window ? oldest : window;
    return clock_within(v->claims.iat, time, window) ||
           REJECT(verdict, CAUSE_STALE,
                  "'iat' in the PASSporT payload is more than %" PRId64 " s from the %s", window,
                  by_clock ? "verifier's clock" : "call's time");
}

static bool check_freshness(struct verification *v)
{
    return check_age(v, v->may_be_diverted ? v->config->verify.div_freshness : 0, &v->verdict);
}

static bool check_attest(struct verification *v)
{
    return v->claims.attest || v->claims.type != PASSPORT_SHAKEN ||
           REJECT(&v->verdict, CAUSE_BAD_ATTEST,
                  "'attest' in the PASSporT payload is not A, B or C");
}

bool verification_names_callee(const struct verification *verification)
{
    const struct call *call = verification->call;
    const struct parties *dest = &verification->claims.dest;
    if (call->source == CALL_ATIS) {
        return number_set_equal(&dest->tns, &call->to.tns);
    }
    /* For an emergency call, To has what was dialled and the Request-URI has the service. */
    return parties_hold_all(dest, &call->to) ||
           (config_is_emergency(verification->config, &call->target) &&
            parties_hold(dest, &call->target));
}

/* Without this, a captured request could be sent on to anyone with its To unchanged. A URI there is
 * usually the callee's device, which only a diversion would name. */
static bool check_target(const struct verification *v, struct verdict *verdict)
{
    const struct party *target = &v->call->target;
    bool applies = v->claims.type == PASSPORT_DIV
                       ? party_text(target)[0] != '\0'
                       : party_is_number(target) && v->config->verify.match_request_uri;
    return !applies || parties_hold(&v->claims.dest, target) ||
           REJECT(verdict, CAUSE_TARGET_MISMATCH,
                  "'dest' in the PASSporT payload does not have the Request-URI's %s",
                  party_is_number(target) ? "number" : "address");
}

bool verification_check_last(const struct verification *verification, struct verdict *verdict)
{
    return check_age(verification, 0, verdict) && check_target(verification, verdict);
}

static bool check_numbers(struct verification *v)
{
    if (!party_text(&v->call->from)[0]) {
        return true;
    }
    if (!party_equal(&v->claims.orig, &v->call->from)) {
        return REJECT(&v->verdict, CAUSE_ORIG_MISMATCH,
                      "'orig' in the PASSporT payload does not match the calling %s",
                      party_is_number(&v->call->from) ? "number" : "URI");
    }
    return v->may_be_diverted ||
           ((verification_names_callee(v) ||
             REJECT(&v->verdict, CAUSE_DEST_MISMATCH,
                    "'dest' in the PASSporT payload does not match the called numbers")) &&
            check_target(v, &v->verdict));
}

static bool check_extension(struct verification *v)
{
    return claims_check_extension(&v->claims, v->call, &v->verdict);
}

static bool may_assert_priority(const struct verification *v)
{
    const struct config_verify *settings = &v->config->verify;
    bool listed = !settings->priority_spcs;
    for (size_t i = 0; settings->priority_spcs && i < settings->priority_spcs_count; i++) {
        listed |= view_is(view_of(v->signer->spc.text), settings->priority_spcs[i]);
    }
    return listed;
}

static bool check_authority(struct verification *v)
{
    struct error error;
    if (!authority_covers(&v->signer->authority, &v->claims, &error)) {
        return REJECT(&v->verdict, CAUSE_NO_AUTHORITY, "Not the signer's to sign: %s", error.text);
    }
    return v->claims.type != PASSPORT_RPH || may_assert_priority(v) ||
           REJECT(&v->verdict, CAUSE_NO_AUTHORITY,
                  "The signer's SPC is not among those that may assert a priority");
}

static bool check_certificate(struct verification *v)
{
    if (!v->chain) {
        return REJECT(&v->verdict, CAUSE_UNREACHABLE, "Out of memory for the certificate");
    }
    v->signer = chain_for(v->chain, authority_needed(&v->claims), &v->verdict);
    return v->signer &&
           chain_check_time(v->signer->validity, v->now, "the verifier's clock", &v->verdict) &&
           chain_check_time(v->signer->validity, v->claims.iat, "'iat'", &v->verdict) &&
           check_authority(v);
}

static bool check_signature(struct verification *v)
{
    return es256_verify_prepared(v->signer->prepared, v->jws.signing_input, v->jws.signature) ||
           REJECT(&v->verdict, CAUSE_BAD_SIGNATURE, "Signature validation failed");
}

static bool run_until(struct verification *verification, enum verification_step end)
{
    static bool (*const STEPS[VERIFY_DIVERSION])(struct verification *) = {
        [VERIFY_TIME] = check_time,
        [VERIFY_IDENTITY] = read_identity,
        [VERIFY_HEADER] = read_header,
        [VERIFY_CLAIMS] = read_claims,
        [VERIFY_FRESHNESS] = check_freshness,
        [VERIFY_ATTEST] = check_attest,
        [VERIFY_NUMBERS] = check_numbers,
        [VERIFY_EXTENSION] = check_extension,
        [VERIFY_CERTIFICATE] = check_certificate,
        [VERIFY_SIGNATURE] = check_signature,
    };
    /* No path may leave a pass behind but the one through every step. */
    if (verification->verdict.cause == CAUSE_NONE) {
        verification->verdict.cause = CAUSE_MALFORMED;
    }
    while (!verification->has_failed && verification->step < end) {
        verification->has_failed = !STEPS[verification->step](verification);
        verification->step += !verification->has_failed;
    }
    return !verification->has_failed;
}

bool verification_read(struct verification *verification)
{
    return run_until(verification, VERIFY_FRESHNESS);
}

bool verification_begin(struct verification *verification)
{
    return run_until(verification, VERIFY_CERTIFICATE);
}

bool verification_finish(struct verification *verification, struct chain *chain)
{
    verification->chain = chain;
    if (!run_until(verification, VERIFY_DIVERSION)) {
        return false;
    }
    if (!verification->may_be_diverted) {
        verification->step = VERIFY_DONE;
        verification->verdict.cause = CAUSE_NONE;
    }
    return true;
}

bool verification_passed(const struct verification *verification)
{
    return verification->verdict.cause == CAUSE_NONE;
}

const char *verification_status(const struct verification *verification)
{
    return verification_passed(verification) ? "pass"
           : verification->is_ignored        ? "ignored"
                                             : "fail";
}

struct view verification_ppt(const struct verification *verification)
{
    const char *known = passport_type_ppt(verification->claims.type);
    return verification->is_ignored ? verification->ppt : view_of(known ? known : "none");
}

void verification_free(struct verification *verification)
{
    json_decref(verification->header);
    json_decref(verification->payload);
    buffer_free(&verification->rebuilt);
    claims_free(&verification->claims);
    chain_release(verification->chain);
}
