/* Telling whether a numbers-file would give what it gave before. `listed` is the numbers that it
 * adds to, and may be null. */
#pragma once

#include "stirvault/digest.h"
#include "stirvault/number_table.h"

/* Of `about`, which stands for the file, and of all else that the numbers depend on. False without
 * memory. */
bool numbers_digest(const struct dial_plan *plan, struct number_table *listed, struct view about,
                    struct digest *digest);

/* The like, without reading the file. One that was written a moment ago may be written again
 * without its stamp changing, so it gets 0. `*is_small` tells whether it is for ROSTER_QUICK. */
uint64_t numbers_stamp(const char *path, const struct dial_plan *plan, struct number_table *listed,
                       bool *is_small);
