#include "stirvault/policy.h"

bool policy_lists(const struct policy *policy, unsigned default_types, enum passport_type type)
{
    unsigned types = policy->types ? 0 : default_types;
    for (size_t i = 0; policy->types && i < policy->types_count; i++) {
        types |= 1U << policy->types[i];
    }
    return types & 1U << type;
}

bool policy_allows(const struct policy *policy, unsigned default_types, const struct claims *claims,
                   struct error *error)
{
    if (!policy->max_attest) {
        return FAIL(error, "max-attest is not set, so it may not sign");
    }
    if (!policy_lists(policy, default_types, claims->type)) {
        return FAIL(error, "types does not list %s", passport_type_name(claims->type));
    }
    if (claims->attest && claims->attest < policy->max_attest) {
        return FAIL(error, "attestation %c is above its max-attest of %c", claims->attest,
                    policy->max_attest);
    }
    return !policy->numbers || number_table_holds(policy->numbers, &claims_subject(claims)->tn) ||
           FAIL(error, "the %s number is not among its numbers",
                claims->type == PASSPORT_DIV ? "diverting" : "calling");
}
