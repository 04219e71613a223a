/* The credentials and clients: what the files say, and what is served. The two differ where an
 * entry cannot be loaded or proved, and so keeps its last good form, less whatever has been taken
 * away. */
#pragma once

#include "crew.h"

#include "stirvault/store.h"

/* Starts zeroed. The functions that return false have run out of memory; what was to be taken away
 * may then not have been, so the server must stop. */
struct tenants {
    struct roster *wanted; /* both are null until the first is accepted */
    struct roster *serving;
    struct revocations revocations;
    int64_t next_watch_ms;
    int64_t next_retry_ms; /* of the stores that could not be read */
    uint64_t settled;      /* the serial of `wanted`, once all of it serves */
    bool awaits_proof;     /* some credential's new keys have not been judged yet */
};

/* Takes a hold of its own. */
void tenants_accept(struct tenants *tenants, struct roster *loaded);

/* Applies what a newer roster takes away, and nothing else of it. */
bool tenants_narrow(struct tenants *tenants, const struct roster *newer);

/* Looks at the stores for revocations and rollovers, when it is time to, or at once for the named
 * credential's sake. `*changed` is set if a credential's keys have. */
bool tenants_watch(struct tenants *tenants, const char *stores_dir, const char *name,
                   bool *changed);

/* Brings `serving` as near to `wanted` as the custodians' reports allow. `*adopted` is set if keys
 * that had been refused now serve. */
bool tenants_settle(struct tenants *tenants, const struct crew *crew, bool *adopted);

void tenants_free(struct tenants *tenants);
