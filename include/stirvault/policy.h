/* Limits on what may be signed: a client's, which the front enforces, and a credential's, which the
 * custodian enforces too. */
#pragma once

#include "stirvault/number_table.h"
#include "stirvault/passport.h"

struct policy {
    char max_attest;              /* 'A' is the highest; 0 allows no signing */
    struct number_table *numbers; /* null for any */
    enum passport_type *types;    /* null for `default_types` */
    size_t types_count;
};

bool policy_lists(const struct policy *policy, unsigned default_types, enum passport_type type);

/* The error names the rule. Nothing is ever lowered to fit. `default_types` is a set of bits. */
bool policy_allows(const struct policy *policy, unsigned default_types, const struct claims *claims,
                   struct error *error);

#define POLICY_CLIENT_TYPES (1U << PASSPORT_SHAKEN)
#define POLICY_CREDENTIAL_TYPES (~0U)
