/* Limits on what may be signed: a client's, which the front enforces, and a credential's, which the
 * custodian enforces too. */
#pragma once

#include "stirvault/number_table.h"
#include "stirvault/passport.h"

struct policy {
    char max_attest;              /* 'A' is the highest; 0 allows no signing */
    struct number_table *numbers; /* null for any */
    unsigned types;               /* a POLICY_TYPE for each that may be signed */
};

#define POLICY_TYPE(type) (1U << (type))

/* The error names the rule. Nothing is ever lowered to fit. */
bool policy_allows(const struct policy *policy, const struct claims *claims, struct error *error);

void policy_code(struct codec *codec, struct policy *policy);
