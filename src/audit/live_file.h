/* The file that a writer appends to, which others may rename, delete or cut while it does. */
#pragma once

#include "files.h"

struct live_file {
    struct audit_file name;
    int fd;     /* -1 while there is none; it reads too, for when the name no longer leads to it */
    off_t size; /* of its whole records */
};

/* False with errno set. */
bool live_file_open(struct live_file *file, const char *directory);

enum live_state {
    LIVE_SOUND,
    LIVE_ASTRAY, /* its name leads to nothing, or to another file */
    LIVE_CUT,    /* it is shorter than what was written */
};

enum live_state live_file_inspect(const struct live_file *file, const char *directory);

/* Puts a stray file back under its name, in two steps, so that the long one needs no lock. The
 * first copies what it holds so far to a new draft, and returns that, or -1. The second copies the
 * rest, puts the draft in place and makes it the live file; it takes the draft over either way.
 * Both set errno. */
int live_file_begin_rescue(const struct live_file *file, const char *directory);
bool live_file_end_rescue(struct live_file *file, const char *directory, int draft);
