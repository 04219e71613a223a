/* A consistent copy of state-dir, beside a running server. It only reads there, and takes no lock.
 */
#pragma once

#include "stirvault/config.h"

struct state_contents {
    size_t log_files;
    size_t custodians; /* their chains */
    size_t other_files;
    size_t stores;
};

/* `to` is an empty directory that nobody else can enter. Nothing is synced. */
bool state_copy(const struct config *config, const char *to, struct state_contents *contents,
                struct error *error);
