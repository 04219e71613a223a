/* The calls that this node has seen with each PASSporT, in bounded memory. It locks nothing and
 * reads no clock. */
#pragma once

#include "use.h"

#include "stirvault/list.h"

/* Starts zeroed, and remembers nothing until it is given a size. */
struct use_table {
    struct list entries; /* the oldest first */
    size_t bytes;
    uint64_t forgotten; /* PASSporTs that could still verify, and for which there was no room */

    /* Its own: */
    size_t bytes_max;
    struct use_entry **buckets;
    unsigned bucket_bits;
    uint64_t scatter;
};

struct use_time {
    int64_t now; /* by the calendar */
    int64_t now_ms;
    int64_t life; /* seconds after its `iat` in which a PASSporT may verify */
};

/* Keeps what it holds; what no longer fits goes as uses are noted. 0 frees everything. False
 * without memory, which changes nothing. */
bool use_table_resize(struct use_table *table, size_t bytes_max);

/* Sets the use's rank, as far as this node knows it, and whether that is settled. */
void use_table_note(struct use_table *table, struct use *use, struct use_time time);

/* Makes a noted use's rank final. If the same call has been settled meanwhile, the use gets that
 * rank instead, and the result is false. */
bool use_table_settle(struct use_table *table, struct use *use);
