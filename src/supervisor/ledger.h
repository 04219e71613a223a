/* What one custodian has been granted, and the orders that keep that as the rosters say. */
#pragma once

#include "child.h"

#include "stirvault/roster.h"

/* Starts zeroed, and is cleared whenever its custodian exits. */
struct ledger {
    struct list grants;
    void *by_id;
    uint64_t pass;
    uint64_t rosters[2]; /* the serials of the two that it last followed */
    int64_t due_ms;      /* of the next withdrawal; 0 for none */
    bool owes_removal;   /* one of those is a credential's removal */
};

struct ledger_plan {
    const struct roster *serving;
    /* Its keys are granted too, so that they are proved before they serve; but under the limits of
     * what serves. */
    const struct roster *wanted;
    int64_t linger_ms; /* for a key that another has replaced, so that calls under way can finish */
    bool only_takes_away;
    bool retries; /* refused keys are to be looked for again, now */
};

/* Sends what orders are due. A custodian that cannot be given them is killed. */
void ledger_follow(struct ledger *ledger, struct child *custodian, const struct ledger_plan *plan);

/* Whether a key that `retries` had granted anew has not been judged yet. */
bool ledger_awaits_retry(const struct ledger *ledger, const struct child *custodian);

/* Whether the key has been proved since its grant last changed. */
bool ledger_has_signed(const struct ledger *ledger, const struct digest *id);

void ledger_clear(struct ledger *ledger);
