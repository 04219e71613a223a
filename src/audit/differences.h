/* What is amiss in one chain's copy, or between it and the log, told in runs of records. */
#pragma once

#include "proof.h"

enum difference {
    COPY_FORKED,
    COPY_ALTERED,
    COPY_UNLINKED,
    COPY_HOLE,
    LOG_DIFFERS,
    LOG_CUT,
    /* These are only notes. */
    NOT_SHIPPED,
    BEFORE_THE_LOG,
    DAMAGED_IN_THE_LOG,
    DIFFERENCES,
};

/* Starts zeroed but for the first two. */
struct differences {
    struct proof *proof;
    const char *chain;
    struct {
        int64_t first; /* 0 if there is none */
        int64_t last;
        const char *detail;
    } runs[DIFFERENCES];
};

/* Records must come in order. `detail` may be null, and else must last. */
void differences_add(struct differences *differences, enum difference kind, int64_t first,
                     int64_t last, const char *detail);
/* What the entry shows by itself. A line that fails its own hash is for the caller to judge. */
void differences_within(struct differences *differences, const struct copy_entry *entry);
/* Reports the runs that are still open. */
void differences_end(struct differences *differences);
