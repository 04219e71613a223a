/* PASSporTs (RFC 8225) of every type that we know: writing ours and reading anyone's. */
#pragma once

#include "stirvault/call.h"
#include "stirvault/jws.h"
#include "stirvault/verdict.h"

enum passport_type {
    PASSPORT_SHAKEN, /* RFC 8588 */
    PASSPORT_BASE,   /* RFC 8225 */
    PASSPORT_DIV,    /* RFC 8946 */
    PASSPORT_RPH,    /* RFC 8443 and RFC 9027 */
    PASSPORT_TYPE_COUNT,
};

const char *passport_type_name(enum passport_type type);
/* Null for the base type. */
const char *passport_type_ppt(enum passport_type type);
/* By a name that a user gives, where "none" is "base" too. */
bool passport_type_find(struct view name, enum passport_type *type);
/* By a received "ppt", which is absent for the base type. */
bool passport_type_of_ppt(struct view ppt, enum passport_type *type);

/* Starts zeroed but for its type; release it with claims_free. `origid` and `history_index` borrow
 * from the JSON that they were read from. */
struct claims {
    enum passport_type type;
    struct party orig;
    struct parties dest;
    int64_t iat;
    json_t *mky; /* sorted; null for none */

    char attest; /* SHAKEN: 'A', 'B' or 'C' */
    struct view origid;

    struct party div;
    struct view history_index;

    json_t *priorities; /* rph.auth, in lower case */
    bool is_callback;   /* sph */

    unsigned tolerated; /* enum tolerance, in claims that we received */
};

void claims_free(struct claims *claims);

/* The party that the signer must have authority over. */
const struct party *claims_subject(const struct claims *claims);

/* Whether the claims agree with the signalling in what their type adds: media keys, priorities. */
bool claims_check_extension(const struct claims *claims, const struct call *call,
                            struct verdict *verdict);

/* Which member of a JSON object is wrong, and how. */
struct member_fault {
    const char *name;
    bool missing;
    struct error detail;
};

/* Reads claims that we are asked to sign, by the strict rules of ATIS-1000082 section 6.1. Where
 * URIs are unseen, so are optional claims. */
bool claims_read_strictly(const json_t *object, const struct party_rules *rules,
                          struct claims *claims, struct member_fault *fault);

/* Append the two encoded parts of a signing input, in canonical form. */
void passport_write_header(struct buffer *out, enum passport_type type, struct view x5u);
void passport_write_payload(struct buffer *out, const struct claims *claims);

/* The custodian's gate. True only if `input` is, to the byte, what the two functions above write
 * for one of these headers and for valid claims whose iat is within `freshness` of `now`. */
bool passport_vet(struct view input, const struct view headers[PASSPORT_TYPE_COUNT], int64_t now,
                  int64_t freshness, struct claims *claims, struct error *error);

#define QUOTATION_MAX 180

/* A received value, for a message. That may be logged, so it has no query and no password of a URL.
 */
struct quotation {
    char text[QUOTATION_MAX + 16];
};

struct quotation passport_quote(const json_t *value);
struct quotation passport_quote_text(struct view text);

/* A new object with the claims of their type, in canonical form, and nothing else. */
json_t *passport_describe_claims(const struct claims *claims);

/* Step 4 of ATIS-1000082 section 8.2.1, on a received header that should be of this type. */
bool passport_check_header(const json_t *header, enum passport_type type, struct view info,
                           struct verdict *verdict);

/* Reads a received payload. An invalid attest is read as 0, since a later step judges it. */
bool passport_read_claims(const json_t *payload, enum uri_reading uris, struct claims *claims,
                          struct verdict *verdict);

/* Whichever of `orig`, `dest` and `div` can be read in an unverified JWS of any type. The result's
 * type is div if it has that claim, and else base. Only its `dest` needs freeing. */
struct claims passport_peek(struct view token);

/* Where the call's PASSporTs, unverified, say that it went last: the `div` of its next diversion.
 * That must copy their `orig` too (RFC 8946 section 3), whatever From says by now. */
struct party passport_find_last_dest(const struct call *call, struct party *orig);

/* Of two that may be the caller, whether the call's PASSporTs, unverified, are about the URI. A
 * compact one names nobody, and so is taken to be, unless another names the number. */
bool passport_prefers_uri(const struct call *call, const struct party *uri,
                          const struct party *number);
