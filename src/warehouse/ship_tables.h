/* The two tables that are shipped to, and a line's row in each. */
#pragma once

#include "client.h"

#include "stirvault/audit_outbox.h"

/* Every table's key is (node, chain, seq, hash), and its rows begin with those. */
struct ship_table {
    const char *name;
    const char *columns;
    const char *structure; /* the same, with their types */
    /* Appends the rest of the row, and returns its `time`. It may find the line damaged. */
    int64_t (*add_row)(struct buffer *row, struct outbox_line *line);
};

const struct ship_table *ship_table_of(const struct outbox_file *file);

/* Makes the database and the tables, unless they are there. */
bool ship_tables_make(struct warehouse *warehouse, const atomic_bool *stop, struct error *error);
