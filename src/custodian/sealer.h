/* Seals a chain with signatures made in the token, and notes which key made them. For one thread.
 */
#pragma once

#include "keyring.h"

#include "stirvault/audit.h"

/* Starts zeroed but for the first. */
struct sealer {
    struct keyring *keyring;
    json_t *vouched;          /* the other chains' heads by chain, as they were last sealed */
    struct public_half noted; /* the chain's sealer; its fingerprint is empty between terms */
};

/* Seals if `is_needed`, or if a chain with no key of its own has grown. Blocks until the token has
 * answered. */
bool sealer_seal(struct sealer *sealer, struct audit_writer *writer, bool is_needed,
                 struct error *error);

/* Makes the next seals name every chain again, since retention is about to take earlier ones. */
void sealer_forget(struct sealer *sealer);

/* Whether its key has been withdrawn, so that the term should end. */
bool sealer_has_lost_key(const struct sealer *sealer);
/* Notes that the key has sealed all that it ever will. */
bool sealer_end_term(struct sealer *sealer, struct audit_writer *writer, struct error *error);
