/* Copying a log that is being written, compressed and pruned. It takes no lock. */
#pragma once

#include "stirvault/error.h"

#include <stddef.h>

/* Brings the directory `to`, which only this function fills, up to date with the log in `from`.
 * It clears `*settled` if it has copied a record that may name one which it has not. So after a
 * call that leaves it set, the copy holds every record that the copy names, and every record that
 * had been written before that call. Files are opened only through `directory`, a descriptor of
 * `from`. */
bool audit_mirror(int directory, const char *from, const char *to, bool *settled,
                  struct error *error);

/* How many files a log has, and how many custodians' chains. */
bool audit_mirror_count(const char *directory, size_t *files, size_t *custodians,
                        struct error *error);

/* Whether audit_mirror answers for the file of that name: one of the log's, or a draft of one. */
bool audit_mirror_covers(const char *name);
