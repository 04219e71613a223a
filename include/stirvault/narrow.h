/* What is left of an entry when a newer form of it cannot be used: all that it had, less whatever
 * the newer form takes away. Nothing here ever allows more than the old form did. Each result is
 * new and held, and is null without memory. */
#pragma once

#include "stirvault/roster.h"

/* With the old keys, for the reason given, which may be null. */
const struct credential *narrow_credential(const struct credential *old,
                                           const struct credential *newer, const char *why);

/* With the newer keys: only its numbers-file is at fault. */
const struct credential *narrow_credential_limits(const struct credential *old,
                                                  const struct credential *newer);

/* It is known by the newer conditions, since an old secret that has gone must not work. It moves to
 * another credential only if its own is not in `roster`, the one that `newer` is from. */
const struct client *narrow_client(const struct client *old, const struct client *newer,
                                   const struct roster *roster);

/* Every entry that both have, narrowed. It is open only if `old` is. */
struct roster *narrow_roster(const struct roster *old, const struct roster *newer);
