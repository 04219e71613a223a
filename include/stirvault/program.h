/* Where the server's programs are. */
#pragma once

#include "stirvault/error.h"

#include <limits.h>

/* The path of stirvault-KIND: beside this program, as in a build directory, or where it is
 * installed relative to `stirvault`. */
bool program_find(const char *kind, char path[PATH_MAX], struct error *error);
