/* Reads the files that a configuration names, on a thread of its own: they may be many, large or
 * slow, and what takes away must not wait for them. */
#pragma once

#include "stirvault/roster.h"

/* All that a server reads: only `audit verify` has a use for audit.seal-keys. */
#define SERVER_NEEDS ((struct config_needs){CONFIG_ALL, CONFIG_ALL & ~CONFIG_AUDIT})

struct loader;

/* Takes its own holds. `previous` may be null. Null on failure. */
struct loader *loader_start(struct config *outline, struct roster *previous, struct view revoked,
                            struct error *error);

/* The credentials and clients, borrowed, once they have been read; else null. */
struct roster *loader_roster(const struct loader *loader);

/* True once it has finished. `*config` is then the settings with their files, borrowed; or null,
 * with an error. */
bool loader_is_done(const struct loader *loader, struct config **config, struct error *error);

/* It need not have finished. Accepts null. */
void loader_release(struct loader *loader);
