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
    bool is_trusted;    /* it is configured, and so its word about retention or damage stands */
    bool is_universal;  /* it belongs to no tenant */
    bool is_only_noted; /* nothing else names it */
};

/* For a seal with this key, whose own head is this record. */
struct sealer sealers_judge(struct sealers *sealers, struct view fingerprint, int64_t seq);
void sealers_close(struct sealers *sealers);

/* How far a key that may seal its own chain speaks for another. */
enum reach {
    REACH_NONE,
    REACH_PEER, /* the other has a key of its own, but no better one: this may prune it, and no more
                 */
    REACH_FULL,
};

enum reach sealers_reach(const struct sealers *sealers, const struct sealer *sealer,
                         const char *chain);
