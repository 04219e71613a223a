/* Copying files with their modes and, for root, their owners. Nothing here syncs. */
#pragma once

#include "stirvault/error.h"

#include <sys/stat.h>

/* Makes or extends the file at `to`, which holds `start` bytes of the source already, so that it
 * holds the first `status->st_size`. A source that has shrunk is copied as far as it goes. */
bool copy_file(int from, const struct stat *status, off_t start, const char *to,
               struct error *error);

/* Gives a file or directory that mode and owner. */
bool copy_attributes(const struct stat *status, const char *to, struct error *error);
