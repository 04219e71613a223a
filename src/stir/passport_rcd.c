/* Rich call data, RFC 9795: as a PASSporT of its own, and as claims that SHAKEN may carry. These
 * readers only keep a reference: what we sign is compared with its brand, and what we receive is
 * sifted by the hooks of rich.h. */
#include "claims.h"

static bool read_crn(const json_t *value, struct reading *reading)
{
    return reading_keep(reading, "crn", json_pack("O", value));
}

static bool read_iss(const json_t *value, struct reading *reading)
{
    return reading_keep(reading, "iss", json_pack("O", value));
}

static bool read_rcd(const json_t *value, struct reading *reading)
{
    return reading_keep(reading, "rcd", json_pack("O", value));
}

static bool read_rcdi(const json_t *value, struct reading *reading)
{
    return reading_keep(reading, "rcdi", json_pack("O", value));
}

const struct claim CLAIM_CRN = {"crn", read_crn, .optional = true, .is_vetted = true};
const struct claim CLAIM_RCD = {"rcd", read_rcd, .optional = true, .is_vetted = true};
const struct claim CLAIM_RCDI = {"rcdi", read_rcdi, .optional = true, .is_vetted = true};
static const struct claim ISS = {"iss", read_iss, .optional = true, .is_vetted = true};

const struct passport_kind KIND_RCD = {
    .name = "rcd",
    .may_be_delegated = true,
    .ppt = "rcd",
    .claims = {&CLAIM_CRN, &CLAIM_DEST, &CLAIM_IAT, &ISS, &CLAIM_ORIG, &CLAIM_RCD, &CLAIM_RCDI},
    .is_supplement = true,
};
