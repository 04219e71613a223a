/* Reads the files that a configuration names, on a thread of its own: they may be many, large or
 * slow, and what takes away must not wait for them. */
#pragma once

#include "stirvault/roster.h"

/* All that a server reads: only `audit verify` has a use for audit.seal-keys. */
#define SERVER_NEEDS(has_served) \
    ((struct config_needs){CONFIG_ALL, CONFIG_ALL & ~CONFIG_AUDIT, .no_pipes = (has_served)})

struct loader;

/* Takes its own holds. `previous` is null at start-up. Null on failure. */
struct loader *loader_start(struct config *outline, struct roster *previous, struct view revoked,
                            struct error *error);

/* The most that is known so far of the credentials and clients, borrowed; or null. The small
 * numbers files come first, so that what they take away does not wait for a large one. */
struct roster *loader_roster(const struct loader *loader);

/* True once it has finished. `*config` is then the settings with their files, borrowed; or null,
 * with an error. */
bool loader_is_done(const struct loader *loader, struct config **config, struct error *error);

/* It need not have finished. Accepts null. */
void loader_release(struct loader *loader);
