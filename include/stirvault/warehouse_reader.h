/* Reading the fleet's audit records. It only selects, and memory does not grow with their number.
 */
#pragma once

#include "stirvault/audit_copy.h"
#include "stirvault/audit_reader.h"
#include "stirvault/warehouse.h"

/* As audit_find, over every node, and with each record once. `query->note` is also told how far
 * each copy reaches. It fails if the warehouse holds no custodian's chain. */
bool warehouse_find(struct warehouse *warehouse, const struct audit_query *query,
                    struct error *error);

/* One node's log, as far as it has been shipped by now. Null if nothing has been. It borrows both
 * arguments. */
struct audit_copy *warehouse_copy_open(struct warehouse *warehouse, const char *node,
                                       struct error *error);
/* Accepts null. */
void warehouse_copy_close(struct audit_copy *copy);
