/* A credential's keys, from its store or its certificate file. */
#pragma once

#include "stirvault/roster.h"

/* Fills in a draft's keys, in the arena, or its `keys_problem`. If `previous`, which may be null,
 * was read from the same, its keys are borrowed instead. False only without memory. */
bool keys_read(struct credential *draft, const struct credential *previous, struct arena *arena);

/* Leaves a draft with no keys, for this reason. */
bool keys_refuse(struct credential *draft, const struct error *why, struct arena *arena);

/* Sets the key's id, as a key of that credential. */
bool keys_identify(struct roster_key *key, const char *credential);
