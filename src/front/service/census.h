/* What the links say of each token, now and in all. The caller holds the signer's lock. */
#pragma once

#include "dispatch.h"

/* Keeps the totals of a link that is about to be freed. */
void census_bury(struct dispatch *dispatch, const struct link *link);

struct token_status census_take(const struct dispatch *dispatch, const char *token);
