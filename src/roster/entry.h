/* Making entries. A draft is an entry that borrows all that it points to. */
#pragma once

#include "stirvault/roster.h"

/* A self-contained copy of a draft, held; null without memory. If `same`, which may be null, is
 * equal to it, that is the result. */
const struct credential *credential_mint(struct credential draft, const struct credential *same);
const struct client *client_mint(struct client draft, const struct client *same);

/* From another entry's `minted->bytes`. */
const struct credential *credential_unpack(struct view bytes);
const struct client *client_unpack(struct view bytes);

void client_release(const struct client *client);

/* Gives a draft keys of its own, which it may then change. False without memory. */
bool credential_copy_keys(struct credential *draft, struct arena *arena);

/* Hands a table, which may be null, to an arena. */
struct number_table *entry_keep_table(struct arena *arena, struct number_table *table);
