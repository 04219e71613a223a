/* The judgement of what an x5u serves. The server and `cert verify` both use only this. */
#pragma once

#include "stirvault/authority_read.h"
#include "stirvault/trust.h"
#include "stirvault/verdict.h"

#include <stdatomic.h>

#define CHAIN_BYTES_MAX (64 * 1024)
#define CHAIN_CERTIFICATES_MAX 10

/* Immutable once made, and counted, so any thread may hold it. */
struct chain {
    atomic_uint holders;
    struct verdict verdict; /* as a SHAKEN chain */
    struct spc spc;         /* the leaf's well-formed one, or a delegate's parent's; or empty */
    struct digest leaf;     /* as certificate_identify gives it; zero if there is none */

    /* Only when the verdict has no cause: */
    EVP_PKEY_CTX *prepared;   /* the leaf's key */
    struct validity validity; /* when the whole path is valid */
    struct authority authority;
    struct horizon horizon;        /* which depends on the clock, and so is for each use to check */
    struct name_text organization; /* of the leaf's subject, as is the next */
    struct name_text common_name;

    /* The judgements for other uses, where they differ; see chain_for. */
    struct chain *for_use[USE_COUNT];

    /* Every certificate that was served, to be judged again under other trust. Empty if the
     * failure came before there were certificates. */
    struct buffer der;
    uint64_t trust_serial;
};

/* Judges `body` at the time `now`. Null only without memory. */
struct chain *chain_judge(struct view body, const struct trust *trust, int64_t now);
/* Stands for a chain that could not be had. Null without memory. */
struct chain *chain_failed(const struct verdict *verdict);

struct chain *chain_hold(struct chain *chain);
void chain_release(struct chain *chain);

/* The judgement for one use, borrowed; or null, with the reason, unless it is good. */
const struct chain *chain_for(const struct chain *chain, enum chain_use use,
                              struct verdict *verdict);
/* Until when it is good for any use; 0 if for none. */
int64_t chain_good_until(const struct chain *chain);
/* About how many bytes it holds, beside its key. */
size_t chain_size(const struct chain *chain);

/* Whether it was judged under trust older than `trust`, which might judge it otherwise. */
bool chain_is_outdated(const struct chain *chain, const struct trust *trust);

/* The rules for a SHAKEN leaf that need no trust. The rest of the ATIS-1000080 profile is not a
 * gate: half of the real certificates break it. */
bool chain_check_leaf(X509 *leaf, struct spc *spc, struct error *error);
/* Those of them that hold for every type of PASSporT. */
bool chain_check_signer(X509 *leaf, struct error *error);

/* Gives `expired` or `not-yet-valid` unless `time`, which `what` names, is in `validity`. */
bool chain_check_time(struct validity validity, int64_t time, const char *what,
                      struct verdict *verdict);
