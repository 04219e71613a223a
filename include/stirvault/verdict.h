/* The ways a verification can fail. Each has one fixed word, the same in answers, commands and
 * logs, and one row of ATIS-1000082 section 8.2.4.2. */
#pragma once

#include "stirvault/error.h"

enum cause {
    CAUSE_NONE,
    CAUSE_STALE,
    CAUSE_MALFORMED,
    CAUSE_COMPACT_FORM,
    CAUSE_UNSUPPORTED_PPT,
    CAUSE_MISSING_INFO,
    CAUSE_BAD_INFO,
    CAUSE_MISSING_HEADER_CLAIM,
    CAUSE_X5U_MISMATCH,
    CAUSE_BAD_TYP,
    CAUSE_BAD_ALG,
    CAUSE_UNSUPPORTED_CRIT,
    CAUSE_MISSING_CLAIM,
    CAUSE_BAD_CLAIM,
    CAUSE_BAD_ATTEST,
    CAUSE_ORIG_MISMATCH,
    CAUSE_DEST_MISMATCH,
    CAUSE_FORBIDDEN_URL,
    CAUSE_UNREACHABLE,
    CAUSE_TOO_LARGE,
    CAUSE_NOT_A_CERTIFICATE,
    CAUSE_BAD_CERTIFICATE,
    CAUSE_UNTRUSTED,
    CAUSE_EXPIRED,
    CAUSE_NOT_YET_VALID,
    CAUSE_REVOKED,
    CAUSE_STALE_TRUST,
    CAUSE_NO_TRUST,
    CAUSE_BAD_SIGNATURE,
    CAUSE_NO_IDENTITY,
    CAUSE_MISSING_DATE,
    CAUSE_TARGET_MISMATCH,
    CAUSE_MKY_MISMATCH,
    CAUSE_PRIORITY_MISMATCH,
    CAUSE_NO_AUTHORITY,
    CAUSE_DIV_BROKEN,
    CAUSE_DIV_LOOP,
    CAUSE_CLAIM_CONSTRAINT,
    CAUSE_REPLAYED,
    CAUSE_COUNT,
};

struct cause_info {
    const char *word; /* null for CAUSE_NONE, as is `reason` */
    int code;         /* the SIP response code */
    const char *reason;
    const char *verstat;
};

const struct cause_info *cause_info(enum cause cause);
/* Whether it gives TN-Validation-Failed, and not just No-TN-Validation. */
bool cause_is_proof(enum cause cause);

struct verdict {
    enum cause cause;
    struct error detail;
};

/* Sets a verdict, as an expression whose value is false. */
#define REJECT(verdict, why, ...) ((verdict)->cause = (why), FAIL(&(verdict)->detail, __VA_ARGS__))
