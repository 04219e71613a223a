/* A consistent copy of state-dir, beside a running server. It only reads there, and takes no lock.
 */
#pragma once

#include "stirvault/config.h"

/* `to` is an empty directory that nobody else can enter. Nothing is synced. */
bool state_copy(const struct config *config, const char *to, struct error *error);
