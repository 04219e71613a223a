/* A list of numbers in a parcel, so that all processes share one read-only copy. Lists are
 * immutable and counted, so any thread may hold them. */
#pragma once

#include "stirvault/arena.h"
#include "stirvault/digest.h"
#include "stirvault/number_marks.h"

#include <stdatomic.h>

struct sealed_list {
    struct digest source; /* of all that it was read from: the same for the same list */
    struct number_tally tally;
    int parcel;

    /* Its own: */
    atomic_uint holders;
    _Atomic uint64_t stamp; /* of a file, and a plan, that it is known to match; or 0 */
    const uint64_t *marks;
    size_t marks_count;
    struct arena arena;
};

/* Takes over another list's `parcel`. Null on failure. */
struct sealed_list *sealed_list_open(int parcel);

/* These accept null. */
struct sealed_list *sealed_list_hold(struct sealed_list *list);
void sealed_list_release(struct sealed_list *list);
bool sealed_list_holds(const struct sealed_list *list, const struct number *number);
