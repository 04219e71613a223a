/* What `inspect` shows of one verification. */
#pragma once

#include "stirvault/verification.h"

/* A new report: the decoded token, the signer's chain, each step's result, what was tolerated and
 * the verdict. */
json_t *inspection_describe(const struct verification *verification);

void inspection_print(const json_t *report);
