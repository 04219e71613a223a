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

/* Starts zeroed; release it with call_free. */
struct call {
    enum call_source source;
    struct party from; /* nobody only in `inspect`, which then compares no parties */
    struct parties to;
    struct party target; /* the Request-URI, if it is known */
    int64_t time;
    bool has_date;
    json_t *mky;           /* the SDP's fingerprints, as the claim has them; null for none */
    json_t *priorities;    /* from Resource-Priority, in lower case; null for none */
    bool has_bad_priority; /* which nobody can assert, and which spoils nothing else */
    bool is_callback;      /* Priority: psap-callback */

    /* Borrowed from what the call was read from. */
    struct view identities[CALL_IDENTITIES_MAX];
    size_t identities_count;
};

/* These take a header field's value, which may join several with commas. */
bool call_add_identities(struct call *call, struct view field, struct error *error);
void call_add_priorities(struct call *call, struct view field);

void call_free(struct call *call);
