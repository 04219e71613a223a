/* What a search of the warehouse cannot have seen. */
#pragma once

#include "client.h"

#include "stirvault/audit_reader.h"

/* In Unix time; both ends count. */
struct seconds {
    int64_t first;
    int64_t last;
};

/* Tells `query->note` how far the copy of each custodian's chain reaches, and of each gap that
 * could touch the period, which it counts. It fails if there is no such chain. */
bool reach_report(struct warehouse *warehouse, const struct audit_query *query,
                  struct seconds period, size_t *gaps, struct error *error);
