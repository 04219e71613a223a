/* A sealed list in the making. It is built where it will lie, and so is never in memory twice. */
#pragma once

#include "stirvault/sealed_list.h"

/* Starts zeroed; release it with list_draft_free. */
struct list_draft {
    struct list_layout *layout; /* null until the first addition; `parcel` then means nothing */
    int parcel;
    size_t capacity; /* in marks */
    size_t count;
    struct number_tally tally;
};

/* The table need not be closed. */
bool list_draft_add(struct list_draft *draft, const struct number_table *table,
                    struct error *error);

/* After at least one addition. With a null `source`, that is a digest of the numbers. */
struct sealed_list *list_draft_seal(struct list_draft *draft, const struct digest *source,
                                    struct error *error);

void list_draft_free(struct list_draft *draft);
