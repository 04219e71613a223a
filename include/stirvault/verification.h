/* The verification of one Identity value: the steps of ATIS-1000082 section 8.2.1, in its order,
 * with what RFC 8224 section 6.2 adds. It does no I/O, and stops half-way for its caller to get the
 * signer's chain. */
#pragma once

#include "stirvault/chain.h"
#include "stirvault/config.h"
#include "stirvault/identity.h"
#include "stirvault/passport.h"

enum verification_step {
    VERIFY_TIME,
    VERIFY_IDENTITY,
    VERIFY_HEADER,
    VERIFY_CLAIMS,
    VERIFY_FRESHNESS,
    VERIFY_ATTEST,
    VERIFY_NUMBERS,
    VERIFY_EXTENSION,
    VERIFY_CERTIFICATE,
    VERIFY_SIGNATURE,
    VERIFY_DIVERSION, /* the Request-URI; where a call has a div PASSporT, the judgement takes this
                         step */
    VERIFY_DONE,
};

/* The caller sets the first four members, which it keeps alive, and zeroes the rest. */
struct verification {
    const struct config *config;
    const struct call *call;
    struct view text; /* the Identity value */
    int64_t now;

    enum verification_step step; /* the one that failed, or comes next */
    bool has_failed;
    bool is_ignored; /* its type is not supported, which counts neither for nor against the call */
    /* A diversion may excuse its age and its `dest`, so those wait for the last step. */
    bool may_be_diverted;
    struct verdict verdict;
    struct identity identity; /* its `info` is the x5u */
    struct view ppt;          /* as received; absent for the base type */
    struct buffer rebuilt;    /* the full form of a compact PASSporT */
    struct jws jws;
    json_t *header;
    json_t *payload;
    struct claims claims;
    struct chain *chain;
    const struct chain *signer; /* the judgement of that chain which the claims need */
};

/* The steps up to the claims. False if they give the verdict already. */
bool verification_read(struct verification *verification);
/* The steps that need no certificate, or those of them that are left. Likewise. */
bool verification_begin(struct verification *verification);
/* The remaining steps. Takes over the hold on `chain`, which is null if memory ran out. */
bool verification_finish(struct verification *verification, struct chain *chain);
/* Undoes a failed verification_finish, so that another chain can be tried. */
void verification_drop_chain(struct verification *verification);

/* Whether the PASSporT is fresh with no diversion to excuse it. */
bool verification_check_fresh(const struct verification *verification, struct verdict *verdict);
/* Whether it is, and leads to the Request-URI, as the last one of a call must. */
bool verification_check_last(const struct verification *verification, struct verdict *verdict);
/* Whether `dest` has the called party. */
bool verification_check_callee(const struct verification *verification, struct verdict *verdict);
/* Whether its signer may sign that type, whatever its own. It must have come past the certificate.
 */
bool verification_may_sign(const struct verification *verification, enum passport_type type);
/* Whether its certificate was found good, and is a delegate's. */
bool verification_is_delegated(const struct verification *verification);
/* Whether it can give the caller a verstat, by its type and its signer. */
bool verification_speaks_for_caller(const struct verification *verification);
/* Whether its type is known, and is nothing but content. */
bool verification_is_supplement(const struct verification *verification);

bool verification_passed(const struct verification *verification);
/* One that is ignored has neither passed nor failed. */
bool verification_failed(const struct verification *verification);
/* "pass", "fail" or "ignored". */
const char *verification_status(const struct verification *verification);
/* "shaken", "none" and so on, or what an unsupported type calls itself. */
struct view verification_ppt(const struct verification *verification);

void verification_free(struct verification *verification);
