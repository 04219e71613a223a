/* Retention, and the watch on the clock that it goes by. For one thread. */
#pragma once

#include "stirvault/audit.h"

#include <stdatomic.h>

/* Starts zeroed but for the first two. */
struct pruner {
    const struct config_audit *settings;
    const char *token;
    int64_t watched_at; /* Unix time */
    int64_t next_ms;
    atomic_bool is_held; /* retention waits for an operator; any thread may read it */
};

/* Call it before the first record is written, and then often. */
void pruner_watch_clock(struct pruner *pruner);

/* If anything is due to go, appends `prune` records and returns their plan, which the caller owns.
 */
json_t *pruner_announce(struct pruner *pruner, struct audit_writer *writer);

/* Deletes. The records must have been sealed. */
void pruner_carry_out(const struct pruner *pruner, const json_t *plan);
