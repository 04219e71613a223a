/* What the signalling says of a call. Identities never come from a token. */
#pragma once

#include "stirvault/party.h"

#define CALL_IDENTITIES_MAX 16

enum call_source {
    CALL_ATIS,    /* one SHAKEN PASSporT, whose `dest` is exactly `to` */
    CALL_3GPP,    /* any types; the media are unknown */
    CALL_SIP,     /* any types; `time` is the Date, which only the compact form needs */
    CALL_UNKNOWN, /* a lone value of any type, in `inspect` */
};

/* What a SIP request may fail to tell, so that no two readers could differ. Only a verdict that
 * rests on it suffers. */
enum call_part {
    CALL_CALLER,
    CALL_CALLEE,
    CALL_TARGET,
    CALL_MEDIA,
    CALL_PARTS,
};

/* Starts zeroed; release it with call_free. */
struct call {
    enum call_source source;
    struct party
        from; /* nobody if it is in doubt; or in `inspect`, which then compares no parties */
    struct parties to;
    struct party target; /* the Request-URI, if it is known */
    int64_t time;
    bool has_date;
    json_t *mky;              /* the SDP's fingerprints, as the claim has them; null for none */
    json_t *notes;            /* what types of PASSporT have read in their own fields; or null */
    bool is_in_dialog;        /* or it is a CANCEL: nobody owes it an Identity */
    char *doubts[CALL_PARTS]; /* why each is unknown; or null */
    const struct dial_plan *plan; /* that it was read by; borrowed, and may be null */

    /* Borrowed from what the call was read from. */
    struct view id; /* its Call-ID, or what stands for one; may be absent */
    struct view identities[CALL_IDENTITIES_MAX];
    size_t identities_count;
};

/* Takes a header field's value, which may join several with commas. */
bool call_add_identities(struct call *call, struct view field, struct error *error);

/* Keeps the first reason. False without memory. */
bool call_doubt(struct call *call, enum call_part part, const char *why);

struct emergency_numbers {
    const char *const *codes;
    size_t count;
};

/* Whether it is `urn:service:sos`, or any spelling of one of the numbers. */
bool party_is_emergency(const struct party *party, const struct dial_plan *plan,
                        struct emergency_numbers numbers);

void call_free(struct call *call);
