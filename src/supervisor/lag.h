/* How far `audit ship` has come, which the front reports and cannot read. */
#pragma once

#include "stirvault/config.h"

/* Starts zeroed. */
struct lag_watch {
    int64_t next_ms;
    int64_t began; /* when it first found no note, and no date for the log */
    int64_t until; /* the Unix time before which all has been shipped; 0 without a warehouse */
};

/* Looks once a second, or at once if `now`. True if `until` has changed. */
bool lag_watch_look(struct lag_watch *watch, const struct config *config, bool now);
