/* What `inspect` shows of the content that a PASSporT carries for the callee. */
#pragma once

#include "stirvault/verification.h"

/* Adds `content` to the report of a verification that passed with any. */
void content_report_add(const struct verification *verification, json_t *report);

/* Downloads what the content links to, under the address guard, and adds `links`. It blocks. False
 * unless all of that, and all that is inline, agrees with its digests. */
bool content_report_check(const struct verification *verification, json_t *report);

void content_report_print(const json_t *report);
