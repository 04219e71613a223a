#include "signer.h"

#include "reading.h"

#include "stirvault/clock.h"
#include "stirvault/constraints.h"
#include "stirvault/passport_content.h"

#include <stdio.h>

bool verification_may_sign(const struct verification *verification, enum passport_type type)
{
    const struct chain *signer = verification->signer;
    const char *const *spcs = verification->config->verify.signers[type].spcs;
    bool listed = !spcs;
    for (size_t i = 0; spcs && i < verification->config->verify.signers[type].spcs_count; i++) {
        listed |= view_is(view_of(signer->spc.text), spcs[i]);
    }
    return listed && (signer->authority.numbers.has_spc || !passport_kind(type)->needs_spc);
}

/* RFC 9795 section 10.1 leaves to policy how `iss` reflects the certificate's subject. */
static bool check_third_party(const struct verification *v, struct error *error)
{
    struct view iss = claims_third_party(&v->claims);
    return authority_needed(&v->claims) != USE_THIRD_PARTY ||
           (iss.len > 0 && (view_is(iss, v->signer->organization.text) ||
                            view_is(iss, v->signer->common_name.text))) ||
           FAIL(error, "'iss' is %s, which is not the certificate's organization or common name",
                passport_quote_text(iss).text);
}

static bool check_authority(struct verification *v)
{
    struct error error;
    if (!authority_reaches(&v->signer->authority, &v->claims, &error) ||
        !check_third_party(v, &error)) {
        return REJECT(&v->verdict, CAUSE_NO_AUTHORITY, "Not the signer's to sign: %s", error.text);
    }
    const struct passport_kind *kind = passport_kind(v->claims.type);
    return verification_may_sign(v, v->claims.type) ||
           REJECT(
               &v->verdict, CAUSE_NO_AUTHORITY,
               "The signer's SPC is not among those that may %s: it has %s, and verify.%s has not",
               kind->privilege, v->signer->spc.text[0] ? v->signer->spc.text : "none",
               kind->signers_setting);
}

/* On the payload as it was received, since the claims lack what we do not know or have dropped. */
static bool check_constraints(struct verification *v)
{
    const json_t *constraints = v->signer->authority.constraints;
    if (!constraints) {
        return true;
    }
    const struct passport_content *content = claims_content(&v->claims);
    struct error error;
    return (constraints_allow(constraints, v->payload, &error) &&
            (!content || content->check_pins(constraints, v->payload, &error))) ||
           REJECT(&v->verdict, CAUSE_CLAIM_CONSTRAINT, "A claim constraint is broken: %s",
                  error.text);
}

static bool check_valid_at(struct verification *v, int64_t time, const char *what)
{
    if (validity_holds(v->signer->validity, time)) {
        return true;
    }
    char when[80];
    snprintf(when, sizeof when, "%.24s, %s", what, clock_format(time).text);
    return chain_check_time(v->signer->validity, time, when, &v->verdict);
}

bool signer_check(struct verification *v)
{
    if (!v->chain) {
        return REJECT(&v->verdict, CAUSE_UNREACHABLE, "Out of memory for the certificate");
    }
    v->signer = chain_for(v->chain, authority_needed(&v->claims), &v->verdict);
    return v->signer && read_as_signed(v) && check_valid_at(v, v->now, "the verifier's clock") &&
           check_valid_at(v, v->claims.iat, "'iat'") && check_authority(v) &&
           check_constraints(v) && horizon_check(&v->signer->horizon, v->now, &v->verdict);
}
