#include "stirvault/policy.h"

bool policy_allows(const struct policy *policy, const struct claims *claims, struct error *error)
{
    if (!policy->max_attest) {
        return FAIL(error, "max-attest is not set, so it may not sign");
    }
    if (!(policy->types & POLICY_TYPE(claims->type))) {
        return FAIL(error, "types does not list %s", passport_kind(claims->type)->name);
    }
    if (claims->attest && claims->attest < policy->max_attest) {
        return FAIL(error, "attestation %c is above its max-attest of %c", claims->attest,
                    policy->max_attest);
    }
    if (claims->type == PASSPORT_RCD && policy->max_attest != 'A') {
        return FAIL(error, "a brand needs a max-attest of A, not %c", policy->max_attest);
    }
    return !policy->numbers || number_table_holds(policy->numbers, &claims_subject(claims)->tn) ||
           FAIL(error, "the %s number is not among its numbers",
                claims->type == PASSPORT_DIV ? "diverting" : "calling");
}

void policy_code(struct codec *codec, struct policy *policy)
{
    CODEC_VALUE(codec, policy->max_attest);
    CODEC_VALUE(codec, policy->types);
    number_table_code(codec, &policy->numbers);
}
