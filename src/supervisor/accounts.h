/* The users that the children run as, when the server is started as root. */
#pragma once

#include "stirvault/config.h"

/* Checks the configured users, and gives each its part of the state directory. `trust_dir` is the
 * front's, or -1. It does nothing unless the process is root. */
bool accounts_prepare(const struct config *config, int trust_dir, struct error *error);
