/* A log's records as something other than its files keeps them, for audit_verify. */
#pragma once

#include "stirvault/audit.h"

/* What was one file of the log: from a chain's first record or a `rotate`, up to the next. */
struct audit_copy_file {
    char chain[AUDIT_CHAIN_MAX];
    int64_t first;
    int64_t last;
};

/* Its views last until the next call. */
struct audit_copied {
    int64_t seq; /* 0 at the end */
    struct view line;
    const char *fault; /* null if the line has a good hash, and is filed under what it says */
};

struct audit_copy {
    const char *node;
    const struct audit_copy_file *files; /* sorted by chain, and then by `first` */
    size_t files_count;
    /* Begins to read those records of one chain, and ends the reading before. */
    void (*seek)(void *context, const char *chain, int64_t first, int64_t last);
    /* In the order of `seq`, under which there may be several, but no two the same. */
    bool (*next)(void *context, struct audit_copied *record, struct error *error);
    void *context;
};
