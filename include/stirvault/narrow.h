/* What is left of an entry when a newer form of it cannot be used: all that it had, less whatever
 * the newer form takes away. Its keys, ceiling, types, numbers and brands are never more than they
 * were. Each result is held, and is null without memory. */
#pragma once

#include "stirvault/roster.h"

/* With the old keys, for the reason given, which may be null. */
const struct credential *narrow_credential(const struct credential *old,
                                           const struct credential *newer, const char *why);

/* With the newer keys: only its numbers-file is at fault. */
const struct credential *narrow_credential_limits(const struct credential *old,
                                                  const struct credential *newer);

/* Who it is and which credential it uses are as the newer form says: an old secret must not go on
 * working, nor an old credential go on signing for it. */
const struct client *narrow_client(const struct client *old, const struct client *newer);

/* Every entry that both have, narrowed; one that has only been renamed counts as such. The first
 * clients of an open API are all that is left of anyone. */
struct roster *narrow_roster(const struct roster *old, const struct roster *newer);
