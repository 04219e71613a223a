/* Rich call data, RFC 9795: as a PASSporT of its own, and as claims that SHAKEN may carry. What we
 * sign is written by brand.c, and what we receive is sifted by the hooks of rich.h. */
#include "claims.h"

const struct claim CLAIM_CRN = {"crn", .optional = true, .is_vetted = true};
const struct claim CLAIM_RCD = {"rcd", .optional = true, .is_vetted = true};
const struct claim CLAIM_RCDI = {"rcdi", .optional = true, .is_vetted = true};
static const struct claim ISS = {"iss", .optional = true, .is_vetted = true};

const struct passport_kind KIND_RCD = {
    .name = "rcd",
    .ppt = "rcd",
    .claims = {&CLAIM_CRN, &CLAIM_DEST, &CLAIM_IAT, &ISS, &CLAIM_ORIG, &CLAIM_RCD, &CLAIM_RCDI},
    .may_be_delegated = true,
    .is_supplement = true,
};
