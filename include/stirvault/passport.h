/* The SHAKEN PASSporT (RFC 8225, RFC 8588): writing ours and reading anyone's. */
#pragma once

#include "stirvault/jws.h"
#include "stirvault/number.h"
#include "stirvault/verdict.h"

enum passport_type {
    PASSPORT_SHAKEN,
    PASSPORT_TYPE_COUNT,
};

const char *passport_type_name(enum passport_type type);
bool passport_type_find(struct view name, enum passport_type *type);

/* Starts zeroed; release it with claims_free. `origid` borrows from the JSON it was read from. */
struct claims {
    enum passport_type type;
    char attest; /* 'A', 'B' or 'C' */
    struct number orig;
    struct number_set dest;
    int64_t iat;
    struct view origid;
    unsigned tolerated; /* enum tolerance, in claims that we received */
};

void claims_free(struct claims *claims);

/* Which member of a JSON object is wrong, and how. */
struct member_fault {
    const char *name;
    bool missing;
    struct error detail;
};

/* Reads claims that we are asked to sign, by the strict rules of ATIS-1000082 section 6.1. `plan`
 * may be null. */
bool claims_read_strictly(const json_t *object, const struct dial_plan *plan, struct claims *claims,
                          struct member_fault *fault);

/* Append the two encoded parts of a signing input, in canonical form. */
void passport_write_header(struct buffer *out, const char *x5u);
void passport_write_payload(struct buffer *out, const struct claims *claims);

/* The custodian's gate. True only if `input` is, to the byte, what the two functions above write
 * for this header and for valid claims whose iat is within `freshness` of `now`. */
bool passport_vet(struct view input, struct view header, int64_t now, int64_t freshness,
                  struct claims *claims, struct error *error);

/* Step 4 of ATIS-1000082 section 8.2.1, on a received header. */
bool passport_check_header(const json_t *header, struct view info, struct verdict *verdict);

/* Reads a received payload. An invalid attest is read as 0, since a later step judges it. */
bool passport_read_claims(const json_t *payload, struct claims *claims, struct verdict *verdict);
