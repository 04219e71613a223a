/* Finds the chain for an x5u: among our own credentials, in the cache, or by a download. Any thread
 * may call, and no call waits for the network. A verifier lasts as long as the process. */
#pragma once

#include "stirvault/chain_cache.h"
#include "stirvault/roster.h"
#include "stirvault/verification.h"

struct verifier;

/* Proven chains are kept in `directory`, whose name must last. Null without resources. */
struct verifier *verifier_new(const char *directory);
/* Saves those that are not saved yet, before the process ends. It waits for the disk. */
void verifier_save(struct verifier *verifier);

/* Swaps in a configuration and its trust, of which it takes its own holds. */
void verifier_configure(struct verifier *verifier, struct config *config, struct trust *trust);
/* Likewise for our own certificates, and those that we have revoked. False without memory. */
bool verifier_set_roster(struct verifier *verifier, struct roster *roster);

/* Runs a verification as far as it goes without waiting. If it returns false, the verdict needs a
 * download: call verifier_wait, and verifier_resume once the waiter is done. */
bool verifier_run(struct verifier *verifier, struct verification *verification);
void verifier_wait(struct verifier *verifier, const struct verification *verification,
                   struct chain_waiter *waiter);
void verifier_resume(struct verifier *verifier, struct verification *verification,
                     struct chain_waiter *waiter);

struct cache_status verifier_cache_status(struct verifier *verifier);

/* The present trust, which the caller releases; null before the first configuration. */
struct trust *verifier_hold_trust(struct verifier *verifier);

/* The same verdict for a command, with no verifier and no cache: it blocks on any download. `body`,
 * unless it is absent, stands for what the x5u serves. `trust` and `roster` may be null. */
void verifier_run_once(struct verification *verification, const struct trust *trust,
                       const struct roster *roster, struct view body);

/* Gives the cause `revoked` if one of our own certificates is on a CRL. */
bool verifier_check_own(struct verifier *verifier, const struct roster_key *key,
                        struct verdict *verdict);

/* Judges a credential's own chain, as a verifier that downloaded it would. Null without memory. */
struct chain *verifier_judge_own(const struct roster_key *key, const struct trust *trust,
                                 int64_t now);
