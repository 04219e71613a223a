/* What a certificate demands of the claims that it signs: RFC 8226 section 8 and RFC 9118.
 *
 * Constraints are a JSON object, so that they can travel in a grant. Each member is optional:
 *
 *     {"mustInclude": [CLAIM, ...], "mustExclude": [CLAIM, ...],
 *      "permittedValues": [{"claim": CLAIM, "values": [JSON, ...]}, ...]} */
#pragma once

#include "stirvault/json.h"

#define CONSTRAINT_INCLUDE "mustInclude"
#define CONSTRAINT_EXCLUDE "mustExclude"
#define CONSTRAINT_VALUES "permittedValues"

/* Whether a whole payload keeps to them. Null constraints allow all. The error names the claim. */
bool constraints_allow(const json_t *constraints, const json_t *payload, struct error *error);
/* Whether they list the values that this claim may have. */
bool constraints_pin(const json_t *constraints, const char *claim);
