/* What one custodian has said of its keys, as the front and the supervisor each keep it. */
#pragma once

#include "stirvault/digest.h"
#include "stirvault/wire.h"

struct key_report {
    struct digest id;
    enum key_code code;
    char problem[]; /* empty unless it is refused */
};

/* Starts zeroed. */
struct key_reports {
    void *tree;
};

/* Takes in a FRAME_KEYS. Without memory for a report, its key becomes unknown. */
void key_reports_take(struct key_reports *reports, const struct frame *frame);

/* Null for a key that the custodian does not hold, or has not spoken of yet. */
const struct key_report *key_reports_find(const struct key_reports *reports,
                                          const struct digest *id);

/* Leaves it empty. */
void key_reports_free(struct key_reports *reports);
