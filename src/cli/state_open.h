/* Opening what is in state-dir, where the server's user may swap any name for a link at any time.
 */
#pragma once

#include "stirvault/error.h"

#include <sys/stat.h>

/* Goes from `directory` along `path` by descriptors, and follows only the links that root or the
 * caller owns. A regular file is opened to read, and anything else with O_PATH. `*fd` is -1 if
 * there is no such name, which is no failure unless a link leads to it. */
bool state_open(int directory, const char *path, int *fd, struct stat *status, struct error *error);
