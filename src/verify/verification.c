#include "reading.h"
#include "signer.h"

#include "stirvault/clock.h"
#include "stirvault/es256.h"

#include <inttypes.h>

static bool check_time(struct verification *v)
{
    int64_t window = v->config->api.freshness;
    return v->call->source == CALL_SIP || clock_within(v->call->time, v->now, window) ||
           REJECT(&v->verdict, CAUSE_STALE,
                  "The 'time' value is more than %" PRId64
                  " s from the verifier's clock: %s against %s",
                  window, clock_format(v->call->time).text, clock_format(v->now).text);
}

/* `oldest` lengthens the window into the past only. */
static bool check_age(const struct verification *v, int64_t oldest, struct verdict *verdict)
{
    bool by_clock = v->call->source == CALL_SIP;
    int64_t time = by_clock ? v->now : v->call->time;
    int64_t window = v->config->api.freshness;
    window = v->claims.iat < time && oldest > window ? oldest : window;
    return clock_within(v->claims.iat, time, window) ||
           REJECT(verdict, CAUSE_STALE, "%s is more than %" PRId64 " s from the %s: %s against %s",
                  v->rebuilt.len > 0 && by_clock ? "Date" : "'iat' in the PASSporT payload", window,
                  by_clock || time == v->now ? "verifier's clock" : "call's time",
                  clock_format(v->claims.iat).text, clock_format(time).text);
}

static bool check_freshness(struct verification *v)
{
    return check_age(v, v->may_be_diverted ? v->config->verify.div_freshness : 0, &v->verdict);
}

static bool check_attest(struct verification *v)
{
    return v->claims.attest || v->claims.type != PASSPORT_SHAKEN ||
           REJECT(&v->verdict, CAUSE_BAD_ATTEST,
                  "'attest' in the PASSporT payload is not A, B or C, but %s",
                  passport_quote(json_object_get(v->payload, "attest")).text);
}

static bool names_callee(const struct verification *v)
{
    const struct call *call = v->call;
    const struct parties *dest = &v->claims.dest;
    if (call->source == CALL_ATIS) {
        return dest->tns.count == call->to.tns.count && parties_claim_all(dest, &call->to);
    }
    /* For an emergency call, To has what was dialled and the Request-URI has the service. */
    return (!call->doubts[CALL_CALLEE] && parties_claim_all(dest, &call->to)) ||
           (config_is_emergency(v->config, call) && parties_claim(dest, &call->target));
}

bool verification_check_callee(const struct verification *verification, struct verdict *verdict)
{
    const struct call *call = verification->call;
    if (names_callee(verification)) {
        return true;
    }
    return call->doubts[CALL_CALLEE]
               ? REJECT(verdict, CAUSE_DEST_MISMATCH,
                        "'dest' cannot be compared with the called party: %.400s",
                        call->doubts[CALL_CALLEE])
               : REJECT(
                     verdict, CAUSE_DEST_MISMATCH,
                     "'dest' in the PASSporT payload does not match the called %s: %s against %s",
                     call->to.tns.count > 0 ? "numbers" : "URI",
                     parties_in_words(&verification->claims.dest).text,
                     parties_in_words(&call->to).text);
}

/* Without this, a captured request could be sent on to anyone with its To unchanged. A URI there is
 * usually the callee's device, which only a diversion would name. */
static bool check_target(const struct verification *v, struct verdict *verdict)
{
    const struct party *target = &v->call->target;
    const char *doubt = v->call->doubts[CALL_TARGET];
    bool is_link = v->claims.type == PASSPORT_DIV;
    if (!is_link && !v->config->verify.match_request_uri) {
        return true;
    }
    if (doubt) {
        return REJECT(verdict, CAUSE_TARGET_MISMATCH, "'dest' cannot be compared with %.400s",
                      doubt);
    }
    return !(is_link ? party_text(target)[0] != '\0' : party_is_number(target)) ||
           parties_claim(&v->claims.dest, target) ||
           REJECT(
               verdict, CAUSE_TARGET_MISMATCH,
               "'dest' in the PASSporT payload does not have the Request-URI's %s: %s against %s",
               party_is_number(target) ? "number" : "address",
               parties_in_words(&v->claims.dest).text, party_in_words(target).text);
}

bool verification_check_fresh(const struct verification *verification, struct verdict *verdict)
{
    return check_age(verification, 0, verdict);
}

bool verification_check_last(const struct verification *verification, struct verdict *verdict)
{
    return check_target(verification, verdict) && verification_check_fresh(verification, verdict);
}

static bool check_numbers(struct verification *v)
{
    const struct call *call = v->call;
    if (call->doubts[CALL_CALLER]) {
        return REJECT(&v->verdict, CAUSE_ORIG_MISMATCH,
                      "'orig' cannot be compared with the caller: %.400s",
                      call->doubts[CALL_CALLER]);
    }
    if (!party_text(&call->from)[0]) {
        return true;
    }
    if (!party_is_claimed(&call->from, &v->claims.orig)) {
        return REJECT(&v->verdict, CAUSE_ORIG_MISMATCH,
                      "'orig' in the PASSporT payload does not match the calling %s: %s against %s",
                      party_is_number(&call->from) ? "number" : "URI",
                      party_in_words(&v->claims.orig).text, party_in_words(&call->from).text);
    }
    return v->may_be_diverted || verification_check_callee(v, &v->verdict);
}

static bool check_extension(struct verification *v)
{
    return claims_check(&v->claims, v->call, &v->verdict);
}

/* The compact form has no claims to compare, so a change to the call shows only here. */
static bool check_signature(struct verification *v)
{
    if (es256_verify_prepared(v->signer->prepared, v->jws.signing_input, v->jws.signature)) {
        return true;
    }
    return v->rebuilt.len > 0
               ? REJECT(&v->verdict, CAUSE_BAD_SIGNATURE,
                        "Signature validation failed, over claims rebuilt from the call: from %s, "
                        "to %s, at %s",
                        party_in_words(&v->claims.orig).text,
                        parties_in_words(&v->claims.dest).text, clock_format(v->claims.iat).text)
               : REJECT(
                     &v->verdict, CAUSE_BAD_SIGNATURE,
                     "Signature validation failed: it is not by the key of the certificate at %s",
                     passport_quote_text(v->identity.info).text);
}

static bool run_until(struct verification *verification, enum verification_step end)
{
    static bool (*const STEPS[VERIFY_DIVERSION])(struct verification *) = {
        [VERIFY_TIME] = check_time,           [VERIFY_IDENTITY] = read_identity,
        [VERIFY_HEADER] = read_header,        [VERIFY_CLAIMS] = read_claims,
        [VERIFY_FRESHNESS] = check_freshness, [VERIFY_ATTEST] = check_attest,
        [VERIFY_NUMBERS] = check_numbers,     [VERIFY_EXTENSION] = check_extension,
        [VERIFY_CERTIFICATE] = signer_check,  [VERIFY_SIGNATURE] = check_signature,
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
    if (verification->may_be_diverted) {
        return true;
    }
    /* This comes last, so that only a PASSporT that is sound in all else counts as retargeted. */
    verification->has_failed = !check_target(verification, &verification->verdict);
    if (!verification->has_failed) {
        verification->step = VERIFY_DONE;
        verification->verdict.cause = CAUSE_NONE;
    }
    return !verification->has_failed;
}

void verification_drop_chain(struct verification *verification)
{
    chain_release(verification->chain);
    verification->chain = NULL;
    verification->signer = NULL;
    verification->step = VERIFY_CERTIFICATE;
    verification->has_failed = false;
    verification->verdict = (struct verdict){CAUSE_MALFORMED};
}

bool verification_is_delegated(const struct verification *verification)
{
    return verification->signer && verification->signer->authority.is_delegate;
}

bool verification_speaks_for_caller(const struct verification *verification)
{
    enum passport_type type = verification->claims.type;
    return !verification->is_ignored && !verification_is_delegated(verification) &&
           passport_kind(type)->vouches_for_caller &&
           (type == PASSPORT_SHAKEN || !verification->config->verify.require_shaken);
}

bool verification_is_supplement(const struct verification *verification)
{
    return !verification->is_ignored && passport_kind(verification->claims.type)->is_supplement;
}

bool verification_passed(const struct verification *verification)
{
    return verification->verdict.cause == CAUSE_NONE;
}

bool verification_failed(const struct verification *verification)
{
    return !verification_passed(verification) && !verification->is_ignored;
}

const char *verification_status(const struct verification *verification)
{
    return verification_passed(verification) ? "pass"
           : verification->is_ignored        ? "ignored"
                                             : "fail";
}

struct view verification_ppt(const struct verification *verification)
{
    const char *known = passport_kind(verification->claims.type)->ppt;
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
