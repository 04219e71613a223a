/* The custodians: which there should be, and keeping them running with the right grants. */
#pragma once

#include "ledger.h"

enum role {
    ROLE_SERVING,
    ROLE_CANDIDATE, /* it has a token's new settings, and must show that they work */
    ROLE_RETIRING,
    ROLE_DORMANT, /* its token has no key for now; it keeps the settings that are known to work */
};

struct custodian {
    struct child child;
    enum role role;
    bool is_superseded; /* it retires if its token's candidates succeed */
    struct buffer charter;
    struct digest device; /* of the settings that say which token it reaches */
    uint64_t pin_stamp;   /* of its PIN file, when it was provided */
    int64_t timeout_ms;
    struct ledger ledger;
};

/* Starts zeroed. */
struct crew {
    struct list custodians;
    struct config *config; /* the last that was accepted; held */
    int64_t next_audit_ms; /* after a failure to write the audit log */
};

/* Makes this the configuration that custodians come from, and starts candidates for the tokens
 * whose settings or PIN file have changed. */
bool crew_accept(struct crew *crew, struct config *config, const struct roster *wanted,
                 struct error *error);

/* Starts and restarts the custodians that the rosters need, gives each its orders, and lets the
 * others go. Without `may_start` none is started. */
void crew_tend(struct crew *crew, struct ledger_plan plan, bool may_start);

/* Gives the front the links of the serving custodians that it does not have yet. */
void crew_hand_over_links(struct crew *crew, const struct child *front);

/* Some modules see new keys only when they are initialised. This starts candidates with the
 * settings that the token has now, which find out while the others go on signing. After a failure,
 * end the trial. */
bool crew_send_scouts(struct crew *crew, const char *token, struct error *error);

/* Ends a token's trial: its candidates take over, or go. A null token means every one. */
void crew_end_trial(struct crew *crew, const char *token, bool succeeded);
bool crew_has_candidates(const struct crew *crew, const char *token);

/* The best of the prospects that a key has with the custodians of one token and role. */
enum prospect crew_prospect(const struct crew *crew, const char *token, enum role role,
                            const struct digest *id, struct error *why);

bool crew_has_signed(const struct crew *crew, const char *token, const struct digest *id);

/* Whether all that was taken away is known to be out of every custodian's hands. */
bool crew_has_complied(const struct crew *crew);
bool crew_awaits_retry(const struct crew *crew);

void crew_retire_all(struct crew *crew);
