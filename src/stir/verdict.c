#include "stirvault/verdict.h"

#include <string.h>

#define STALE_DATE 403, "Stale Date"
#define BAD_IDENTITY_INFO 436, "Bad Identity Info"
#define UNSUPPORTED_CREDENTIAL 437, "Unsupported Credential"
#define INVALID_IDENTITY_HEADER 438, "Invalid Identity Header"

#define FAILED "TN-Validation-Failed"
#define NOT_VALIDATED "No-TN-Validation"

static const struct cause_info CAUSES[CAUSE_COUNT] = {
    [CAUSE_NONE] = {.verstat = "TN-Validation-Passed"},
    /* E3, E15 */
    [CAUSE_STALE] = {"stale", STALE_DATE, NOT_VALIDATED},
    /* E4, E5, E13 */
    [CAUSE_MALFORMED] = {"malformed", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    [CAUSE_COMPACT_FORM] = {"compact-form", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    [CAUSE_UNSUPPORTED_PPT] = {"unsupported-ppt", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    [CAUSE_UNSUPPORTED_CRIT] = {"unsupported-crit", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    /* E6, E7, E9, E10 */
    [CAUSE_MISSING_INFO] = {"missing-info", BAD_IDENTITY_INFO, NOT_VALIDATED},
    [CAUSE_BAD_INFO] = {"bad-info", BAD_IDENTITY_INFO, NOT_VALIDATED},
    [CAUSE_MISSING_HEADER_CLAIM] = {"missing-header-claim", BAD_IDENTITY_INFO, NOT_VALIDATED},
    [CAUSE_X5U_MISMATCH] = {"x5u-mismatch", BAD_IDENTITY_INFO, NOT_VALIDATED},
    /* E11, E12 */
    [CAUSE_BAD_TYP] = {"bad-typ", UNSUPPORTED_CREDENTIAL, NOT_VALIDATED},
    [CAUSE_BAD_ALG] = {"bad-alg", UNSUPPORTED_CREDENTIAL, NOT_VALIDATED},
    /* E14, E19, E16 */
    [CAUSE_MISSING_CLAIM] = {"missing-claim", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    [CAUSE_BAD_CLAIM] = {"bad-claim", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    [CAUSE_BAD_ATTEST] = {"bad-attest", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    [CAUSE_ORIG_MISMATCH] = {"orig-mismatch", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    [CAUSE_DEST_MISMATCH] = {"dest-mismatch", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    /* E8 */
    [CAUSE_FORBIDDEN_URL] = {"forbidden-url", BAD_IDENTITY_INFO, NOT_VALIDATED},
    [CAUSE_UNREACHABLE] = {"unreachable", BAD_IDENTITY_INFO, NOT_VALIDATED},
    [CAUSE_TOO_LARGE] = {"too-large", BAD_IDENTITY_INFO, NOT_VALIDATED},
    [CAUSE_NOT_A_CERTIFICATE] = {"not-a-certificate", BAD_IDENTITY_INFO, NOT_VALIDATED},
    /* E17 */
    [CAUSE_BAD_CERTIFICATE] = {"bad-certificate", UNSUPPORTED_CREDENTIAL, FAILED},
    [CAUSE_UNTRUSTED] = {"untrusted", UNSUPPORTED_CREDENTIAL, FAILED},
    [CAUSE_EXPIRED] = {"expired", UNSUPPORTED_CREDENTIAL, FAILED},
    [CAUSE_NOT_YET_VALID] = {"not-yet-valid", UNSUPPORTED_CREDENTIAL, FAILED},
    [CAUSE_REVOKED] = {"revoked", UNSUPPORTED_CREDENTIAL, FAILED},
    /* The verifier's own fault, which says nothing against the call. */
    [CAUSE_STALE_TRUST] = {"stale-trust", UNSUPPORTED_CREDENTIAL, NOT_VALIDATED},
    [CAUSE_NO_TRUST] = {"no-trust", UNSUPPORTED_CREDENTIAL, NOT_VALIDATED},
    /* E18 */
    [CAUSE_BAD_SIGNATURE] = {"bad-signature", INVALID_IDENTITY_HEADER, FAILED},
    /* Beyond ATIS-1000082, each like its nearest row. */
    [CAUSE_NO_IDENTITY] = {"no-identity", 428, "Use Identity Header", NOT_VALIDATED},
    [CAUSE_MISSING_DATE] = {"missing-date", STALE_DATE, NOT_VALIDATED},
    [CAUSE_TARGET_MISMATCH] = {"target-mismatch", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    [CAUSE_MKY_MISMATCH] = {"mky-mismatch", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    [CAUSE_PRIORITY_MISMATCH] = {"priority-mismatch", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
    [CAUSE_NO_AUTHORITY] = {"no-authority", UNSUPPORTED_CREDENTIAL, FAILED},
    [CAUSE_DIV_BROKEN] = {"div-broken", INVALID_IDENTITY_HEADER, FAILED},
    [CAUSE_DIV_LOOP] = {"div-loop", INVALID_IDENTITY_HEADER, FAILED},
    [CAUSE_CLAIM_CONSTRAINT] = {"claim-constraint", INVALID_IDENTITY_HEADER, FAILED},
    [CAUSE_REPLAYED] = {"replayed", INVALID_IDENTITY_HEADER, NOT_VALIDATED},
};

const struct cause_info *cause_info(enum cause cause)
{
    return &CAUSES[cause];
}

bool cause_is_proof(enum cause cause)
{
    return strcmp(CAUSES[cause].verstat, FAILED) == 0;
}
