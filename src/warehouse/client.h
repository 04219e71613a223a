/* ClickHouse's HTTP interface, and its RowBinary format. The SQL must suit both 18.16 and today's
 * releases. */
#pragma once

#include "stirvault/warehouse.h"

#include <stdatomic.h>

#define GIVEN "given"

struct statement {
    struct view text; /* the SQL; and after an INSERT's line feed, its rows */

    /* The rest is optional. */
    struct view given; /* RowBinary rows, which the SQL can read as the table GIVEN */
    const char *given_structure;
    const char *id; /* it waits while another statement of that id runs */
    size_t answer_limit;
    int64_t timeout_ms;
    const atomic_bool *cancel;
    bool needs_no_database; /* otherwise table names are in the configured one */
};

/* Succeeds only if the whole statement has, and then appends to `answer`, which may be null. After
 * a failure it may have been carried out, or may yet be. */
bool warehouse_run(struct warehouse *warehouse, const struct statement *statement,
                   struct buffer *answer, struct error *error);

const struct config_warehouse *warehouse_settings(const struct warehouse *warehouse);

/* Appends an expression whose value is these bytes, whatever they are. */
void sql_add_text(struct buffer *sql, struct view text);

/* An integer of `size` bytes; the length before an array; and a String. */
void row_add_integer(struct buffer *row, uint64_t value, size_t size);
void row_add_count(struct buffer *row, size_t count);
void row_add_text(struct buffer *row, struct view text);
/* These are false if the rows are cut short. */
bool row_take_integer(struct view *rows, size_t size, uint64_t *value);
bool row_take_count(struct view *rows, uint64_t *count);
bool row_take_text(struct view *rows, struct view *text);
