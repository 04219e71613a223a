/* What the links say of each token, now and in all. The caller holds the signer's lock. */
#pragma once

#include "link.h"

/* Keeps the totals of a link that is about to be freed, among the `graves`. */
void census_bury(struct list *graves, const struct link *link);

struct token_status census_take(const struct list *links, const struct list *graves,
                                const struct roster *roster, const char *token);
