/* What retention needs of the writer, beyond audit.h. */
#pragma once

#include "stirvault/audit.h"

/* Ends the last file of a chain that no process holds, so that it can expire. */
bool writer_rotate_idle_chain(const struct config_audit *settings, const char *chain);
