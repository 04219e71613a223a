/* PASSporTs (RFC 8225) of every type that we know: writing ours and reading anyone's. */
#pragma once

#include "stirvault/jws.h"
#include "stirvault/passport_kind.h"

struct brand;
struct brands;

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
    json_t *source; /* that JSON, where the claims hold it; else null */

    const struct brand *brand; /* in claims that we sign; these two are borrowed, and may be null */
    const char *reason;

    json_t *own; /* every other claim of the type, by its name and in canonical form; or null */

    /* In claims that we received: */
    unsigned tolerated; /* enum tolerance */
    json_t *dropped;    /* a list of the content that was left out of `own`, and why; or null */
};

void claims_free(struct claims *claims);

/* The party that the signer must have authority over. */
const struct party *claims_subject(const struct claims *claims);

/* The `iss` of a third party (RFC 9795 section 10), who has no authority over `orig`; or absent. */
struct view claims_third_party(const struct claims *claims);

/* What the type's own functions of those names do, or nothing if it has none. */
bool claims_check(const struct claims *claims, const struct call *call, struct verdict *verdict);
bool claims_describe(const struct claims *claims, enum audience audience, json_t *object);

/* The name of a member of a request to sign that only another type has a place for; or null. */
const char *claims_find_foreign(const json_t *object, enum passport_type type);

/* Reads claims that we are asked to sign, by the strict rules of ATIS-1000082 section 6.1. Where
 * URIs are unseen, so are optional claims. */
bool claims_read_strictly(const json_t *object, const struct party_rules *rules,
                          struct claims *claims, struct member_fault *fault);

/* Append the two encoded parts of a signing input, in canonical form. */
void passport_write_header(struct buffer *out, enum passport_type type, struct view x5u);
void passport_write_payload(struct buffer *out, const struct claims *claims);

/* What a key may sign. */
struct vetting {
    const struct view *headers; /* one for each type */
    const struct brands *brands;
    int64_t now;
    int64_t freshness;
};

/* The custodian's gate. True only if `input` is, to the byte, what the two functions above write
 * for one of those headers, and for valid, fresh claims with no brand but their caller's. */
bool passport_vet(struct view input, const struct vetting *vetting, struct claims *claims,
                  struct error *error);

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
