/* What `audit ship` has seen in the warehouse, noted in the state directory for those who cannot
 * ask: retention, and the server's measure of lag. A note that is missing, damaged, or made for
 * another warehouse, database or node counts as empty. docs/reference/warehouse.md has the format.
 */
#pragma once

#include "stirvault/audit_state.h"

#define AUDIT_SHIPPED "shipped"

/* How far one file has been shipped. Empty, it is all zeros. */
struct shipped_mark {
    int64_t seq; /* these three are of the last line that was shipped */
    char hash[AUDIT_HASH_SIZE];
    int64_t offset;
    uint64_t stamp; /* the file's, if it was read to its end; and its size then */
    int64_t size;
    bool damaged; /* a line that was shipped is no record */
    bool omits;   /* a line could not be shipped */
    bool forked;  /* the warehouse has other records with the same numbers too */
};

/* A file is known by its chain and its first sequence number. */
struct state_path shipped_mark_path(const struct config_audit *settings, const char *chain,
                                    int64_t first_seq);
struct shipped_mark shipped_mark_read(const struct config_audit *settings, const char *path);
bool shipped_mark_write(const struct config_audit *settings, const char *path,
                        const struct shipped_mark *mark, struct error *error);

#define SHIPPED_PROGRESS "progress.json"

/* The Unix time before which all that was written has been shipped, or 0. */
int64_t shipped_until(const struct config_audit *settings);
bool shipped_note_until(const struct config_audit *settings, int64_t time, struct error *error);
