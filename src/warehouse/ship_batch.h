/* Lines of one file on their way to the warehouse, which itself says which of them it lacks. */
#pragma once

#include "ship_tables.h"

#include "stirvault/shipper.h"

/* Set the first two, and zero the rest. */
struct batch {
    const struct shipper_orders *orders;
    const struct outbox_file *file;
    struct buffer rows;
    struct buffer keys;
    size_t added;   /* rows, of which two may have one key */
    int64_t lowest; /* sequence numbers */
    int64_t highest;
    int64_t period; /* of the last row's time, and how many the rows have passed through */
    size_t periods;
};

/* What the warehouse said of a batch. */
struct receipt {
    bool lacks_mark; /* it has lost the line before, so the rest says nothing */
    int64_t added;
    int64_t fork; /* the lowest number under which it has another line too, or 0 */
};

/* An empty batch has room for any line. */
bool batch_has_room(const struct batch *batch, const struct outbox_line *line);
/* It may find the line damaged. */
void batch_add(struct batch *batch, struct outbox_line *line);

/* Succeeds once the warehouse has shown, in one answer, every line of the batch and that of the
 * mark, or that it lacks the mark's. The batch may be empty, and is so afterwards. */
bool batch_deliver(struct batch *batch, const struct shipped_mark *mark, struct receipt *receipt,
                   struct error *error);

void batch_free(struct batch *batch);
