/* What `inspect` shows of one verification. */
#pragma once

#include "stirvault/judgement.h"

/* A new report: the decoded token, the signer's chain, each step's result, what was tolerated and
 * the verdict. */
json_t *inspection_describe(const struct verification *verification);

void inspection_print(const json_t *report);

/* The same two for a whole SIP request. */
json_t *inspection_describe_call(const struct judgement *judgement,
                                 const struct sip_request *request);
void inspection_print_call(const json_t *report);
