/* Counts of what was decided: the levels signed, and the treatment rules that matched. The caller
 * holds the counters' lock. */
#pragma once

#include "service/attestation.h"

/* One client's. Starts zeroed. */
struct attest_counts {
    uint64_t counts[4][3][ATTEST_RULE_COUNT]; /* by the level asked for or auto, and that signed */
};

void attest_counts_add(struct attest_counts *counts, const struct attestation *attestation);
/* A series appears with its first signature. */
void attest_counts_write(const struct attest_counts *counts, const char *client,
                         struct buffer *out);

/* `rules` is an object that starts empty. */
void rule_counts_add(json_t *rules, const char *rule, const char *action);
void rule_counts_write(json_t *rules, struct buffer *out);
