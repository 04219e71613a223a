/* The verification of one Identity value: the steps of ATIS-1000082 section 8.2.1, in its order.
 * It does no I/O, and stops half-way for its caller to get the signer's chain. */
#pragma once

#include "stirvault/chain.h"
#include "stirvault/config.h"
#include "stirvault/identity.h"
#include "stirvault/passport.h"

/* What the signalling says. Identities never come from the token. */
struct call {
    struct number from;
    struct number_set to;
    int64_t time;
    bool numbers_unknown; /* only for `inspect`, which then does not compare them */
};

enum verification_step {
    VERIFY_TIME,
    VERIFY_IDENTITY,
    VERIFY_HEADER,
    VERIFY_CLAIMS,
    VERIFY_FRESHNESS,
    VERIFY_ATTEST,
    VERIFY_NUMBERS,
    VERIFY_CERTIFICATE,
    VERIFY_SIGNATURE,
    VERIFY_DONE,
};

/* The caller sets the first four members, which it keeps alive, and zeroes the rest. */
struct verification {
    const struct config *config;
    const struct call *call;
    struct view text; /* the Identity value */
    int64_t now;

    enum verification_step step; /* the one that failed, or comes next */
    struct verdict verdict;
    struct identity identity; /* its `info` is the x5u */
    struct jws jws;
    json_t *header;
    json_t *payload;
    struct claims claims;
    struct chain *chain;
};

/* The steps that need no certificate. False if they give the verdict already. */
bool verification_begin(struct verification *verification);

/* The remaining steps. Takes over the hold on `chain`, which is null if memory ran out. */
bool verification_finish(struct verification *verification, struct chain *chain);

void verification_free(struct verification *verification);
