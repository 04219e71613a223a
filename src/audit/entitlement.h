/* Which key may seal which part of which chain. docs/reference/audit.md gives the rules. */
#pragma once

#include "stirvault/audit_reader.h"

enum entitlement {
    KEY_UNKNOWN,
    KEY_FORBIDDEN, /* the chain's sealer at the time is known, and was another */
    KEY_DOUBTFUL,  /* its seal counts only once an entitled one covers the same records */
    KEY_ENTITLED,
};

/* One chain's notes of its sealers. Starts zeroed but for the first two. */
struct sealers {
    const struct audit_inquiry *inquiry;
    const char *chain;
    json_t *notes;
    EVP_PKEY *noted_key; /* the last that was made from them */
};

struct sealer {
    enum entitlement entitlement;
    EVP_PKEY *key;      /* borrowed until the next call; null if it is unknown */
    const char *why;    /* it is doubtful */
    bool is_in_term;    /* a note makes it the sealer of this record */
    bool may_prune;     /* its word for what retention took needs no other support */
    bool is_only_noted; /* nothing else names it */
};

/* For a seal with this key, whose own head is this record. */
struct sealer sealers_judge(struct sealers *sealers, struct view fingerprint, int64_t seq);
void sealers_close(struct sealers *sealers);

/* Whether a seal that is entitled in its own chain may answer for another chain too. */
bool sealers_may_answer_for(const struct audit_inquiry *inquiry, const char *own,
                            const char *other);
