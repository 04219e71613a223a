/* The proven chains, across a restart: the file `chains` in the directory for trust data. It is
 * only a cache, so what cannot be read is left out, and what can is trusted for nothing. */
#pragma once

#include "chain_table.h"

/* Adds the file's chains to a table, as proven and not yet judged, and removes what a crash has
 * left of a draft. A file that is not there is no failure. After a failure, some may be added. */
bool chain_file_load(const char *directory, struct chain_table *table,
                     const struct config_fetch *rules, struct moment now, struct error *error);

/* Notes the most recently used of a table's proven chains, as many as the file takes. It is quick,
 * and the notes do not refer to the table. */
struct buffer chain_file_take_notes(const struct chain_table *table, int64_t now_ms);

/* Replaces the file, and frees the notes. `*size` is how much there was to write. */
bool chain_file_save(const char *directory, struct buffer *notes, size_t *size,
                     struct error *error);
