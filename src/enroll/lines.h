/* The lines of one audit file, plain or compressed. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

/* Calls `take` with each whole line. A file that has been compressed since it was named is read in
 * that form; one that has gone, or is no regular file, has no lines. */
bool lines_read(const char *path, void (*take)(struct view line, void *context), void *context,
                struct error *error);
