#include "stirvault/verification.h"

#include "stirvault/clock.h"
#include "stirvault/es256.h"
#include "stirvault/uri.h"

#include <inttypes.h>

static bool check_time(struct verification *v)
{
    int64_t window = v->config->api.freshness;
    return clock_within(v->call->time, v->now, window) ||
           REJECT(&v->verdict, CAUSE_STALE,
                  "The 'time' value is more than %" PRId64 " s from the verifier's clock", window);
}

static bool check_form(struct verification *v)
{
    if (!jws_split(v->identity.token, &v->jws)) {
        return REJECT(&v->verdict, CAUSE_MALFORMED,
                      "The PASSporT is not three parts joined by dots");
    }
    if (v->jws.header.len == 0 && v->jws.payload.len == 0) {
        return REJECT(&v->verdict, CAUSE_COMPACT_FORM,
                      "The PASSporT is in compact form, and SHAKEN requires the full form");
    }
    return (v->jws.header.len > 0 && v->jws.payload.len > 0) ||
           REJECT(&v->verdict, CAUSE_MALFORMED, "The PASSporT has an empty part");
}

static bool check_parameters(struct verification *v)
{
    const struct identity *identity = &v->identity;
    struct uri uri;
    if (identity->ppt.ptr && !view_is(identity->ppt, "shaken")) {
        return REJECT(&v->verdict, CAUSE_UNSUPPORTED_PPT, "The 'ppt' parameter is not 'shaken'");
    }
    if (!identity->info.ptr) {
        return REJECT(&v->verdict, CAUSE_MISSING_INFO,
                      "Missing 'info' parameter in the 'identity'");
    }
    if (!identity->info_bracketed || !uri_parse(identity->info, &uri)) {
        return REJECT(&v->verdict, CAUSE_BAD_INFO, "Invalid 'info' URI%s",
                      identity->info_bracketed ? "" : ": it must stand in angle brackets");
    }
    return !identity->alg.ptr || view_is(identity->alg, "ES256") ||
           REJECT(&v->verdict, CAUSE_BAD_ALG, "The 'alg' parameter is not 'ES256'");
}

static bool check_identity(struct verification *v)
{
    struct error error;
    if (!identity_parse(v->text, &v->identity, &error)) {
        return REJECT(&v->verdict, CAUSE_MALFORMED, "Malformed Identity value: %s", error.text);
    }
    return check_form(v) && check_parameters(v);
}

static bool decode(struct verification *v, struct view part, const char *name, json_t **object)
{
    struct error error;
    *object = jws_decode_part(part, &error);
    return *object ||
           REJECT(&v->verdict, CAUSE_MALFORMED, "Malformed PASSporT %s: %s", name, error.text);
}

/* An empty signature is named only after the header, so that "alg": "none" is named as such. */
static bool check_header(struct verification *v)
{
    return decode(v, v->jws.header, "header", &v->header) &&
           passport_check_header(v->header, v->identity.info, &v->verdict) &&
           (v->jws.signature.len > 0 ||
            REJECT(&v->verdict, CAUSE_MALFORMED, "The PASSporT has no signature"));
}

static bool check_claims(struct verification *v)
{
    return decode(v, v->jws.payload, "payload", &v->payload) &&
           passport_read_claims(v->payload, &v->claims, &v->verdict);
}

static bool check_freshness(struct verification *v)
{
    int64_t window = v->config->api.freshness;
    return clock_within(v->claims.iat, v->call->time, window) ||
           REJECT(&v->verdict, CAUSE_STALE,
                  "'iat' in the PASSporT payload is more than %" PRId64 " s from the call's time",
                  window);
}

static bool check_attest(struct verification *v)
{
    return v->claims.attest || REJECT(&v->verdict, CAUSE_BAD_ATTEST,
                                      "'attest' in the PASSporT payload is not A, B or C");
}

static bool check_numbers(struct verification *v)
{
    if (v->call->numbers_unknown) {
        return true;
    }
    if (!number_equal(&v->claims.orig, &v->call->from)) {
        return REJECT(&v->verdict, CAUSE_ORIG_MISMATCH,
                      "'orig' in the PASSporT payload does not match the calling number");
    }
    return number_set_equal(&v->claims.dest, &v->call->to) ||
           REJECT(&v->verdict, CAUSE_DEST_MISMATCH,
                  "'dest' in the PASSporT payload does not match the called numbers");
}

static bool check_certificate(struct verification *v)
{
    if (!v->chain) {
        return REJECT(&v->verdict, CAUSE_UNREACHABLE, "Out of memory for the certificate");
    }
    if (v->chain->verdict.cause != CAUSE_NONE) {
        v->verdict = v->chain->verdict;
        return false;
    }
    return chain_check_time(v->chain->validity, v->now, "the verifier's clock", &v->verdict) &&
           chain_check_time(v->chain->validity, v->claims.iat, "'iat'", &v->verdict);
}

static bool check_signature(struct verification *v)
{
    return es256_verify(v->chain->key, v->jws.signing_input, v->jws.signature) ||
           REJECT(&v->verdict, CAUSE_BAD_SIGNATURE, "Signature validation failed");
}

static bool run_until(struct verification *verification, enum verification_step end)
{
    static bool (*const STEPS[VERIFY_DONE])(struct verification *) = {
        [VERIFY_TIME] = check_time,           [VERIFY_IDENTITY] = check_identity,
        [VERIFY_HEADER] = check_header,       [VERIFY_CLAIMS] = check_claims,
        [VERIFY_FRESHNESS] = check_freshness, [VERIFY_ATTEST] = check_attest,
        [VERIFY_NUMBERS] = check_numbers,     [VERIFY_CERTIFICATE] = check_certificate,
        [VERIFY_SIGNATURE] = check_signature,
    };
    while (verification->step < end && STEPS[verification->step](verification)) {
        verification->step++;
    }
    return verification->step == end;
}

bool verification_begin(struct verification *verification)
{
    /* No path may leave a pass behind but the one through every step. */
    verification->verdict.cause = CAUSE_MALFORMED;
    return run_until(verification, VERIFY_CERTIFICATE);
}

bool verification_finish(struct verification *verification, struct chain *chain)
{
    verification->chain = chain;
    if (!run_until(verification, VERIFY_DONE)) {
        return false;
    }
    verification->verdict.cause = CAUSE_NONE;
    return true;
}

void verification_free(struct verification *verification)
{
    json_decref(verification->header);
    json_decref(verification->payload);
    claims_free(&verification->claims);
    chain_release(verification->chain);
}
