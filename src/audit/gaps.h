/* The records that a search should have had, and that are not in the log. */
#pragma once

#include "files.h"
#include "span.h"

#include "stirvault/audit_reader.h"

struct gaps {
    const char *directory;
    const struct audit_query *query;
    struct period wanted;
    int64_t expired_before; /* in Unix time: retention may have taken what is older */
    size_t count;
};

/* Reports the records between those two as missing, if their times could touch the period. */
void gaps_report(struct gaps *gaps, const char *chain, int64_t before, int64_t after,
                 struct span times);

/* Those before and between the custodians' files, and in files that have been renamed. It fails if
 * there is no log. */
bool gaps_find(struct gaps *gaps, struct error *error);
