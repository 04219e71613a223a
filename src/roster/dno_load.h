/* From the `do-not-originate` setting, and its file, to the list. */
#pragma once

#include "stirvault/roster.h"

/* What is wrong is in its `problem`. A file that `previous`, which may be null, has already is not
 * parsed again. A large one waits for any other that this process is reading. */
struct dno dno_load(const struct config *config, enum roster_depth depth,
                    const struct dno *previous);
