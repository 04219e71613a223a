#include "select.h"

#include "ship_tables.h"

#include "stirvault/audit_reader.h"

/* A full page of the longest records, with as much again for their columns. */
#define ANSWER_LIMIT ((size_t)SELECT_PAGE * 256 * 1024)
#define TIMEOUT_MS 600000

bool select_run(struct warehouse *warehouse, struct buffer *sql, struct buffer *answer,
                struct error *error)
{
    buffer_add_text(sql, " FORMAT RowBinary");
    buffer_truncate(answer, 0);
    struct statement statement = {buffer_view(sql), .answer_limit = ANSWER_LIMIT,
                                  .timeout_ms = TIMEOUT_MS};
    bool ok = sql->failed ? FAIL(error, "out of memory")
                          : warehouse_run(warehouse, &statement, answer, error);
    buffer_free(sql);
    return ok;
}

static bool skip_texts(struct view *rows, uint64_t count)
{
    struct view text;
    while (count > 0 && row_take_text(rows, &text)) {
        count--;
    }
    return count == 0;
}

bool select_take_row(struct view *rows, struct selected *row)
{
    uint64_t dests = 0;
    uint64_t keys_agree = 0;
    row->columns = *rows;
    bool ok = row_take_text(rows, &row->node) && row_take_text(rows, &row->chain) &&
              row_take_integer(rows, 8, &row->seq) && row_take_text(rows, &row->hash) &&
              row_take_integer(rows, 4, &row->time) && skip_texts(rows, 2) &&
              row_take_count(rows, &dests) && skip_texts(rows, dests) && skip_texts(rows, 2) &&
              row_take_text(rows, &row->record);
    row->columns.len -= rows->len;
    ok = ok && row_take_integer(rows, 1, &keys_agree);
    row->keys_agree = keys_agree;
    return ok;
}

bool select_take_numbers(struct view *rows, uint64_t *numbers, size_t count)
{
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        ok = row_take_integer(rows, 8, &numbers[i]);
    }
    return ok;
}

/* JSON escapes them all. Printed raw, they would add lines to an export or steer a terminal. */
static bool has_control_byte(struct view record)
{
    bool found = false;
    for (size_t i = 0; i < record.len; i++) {
        found |= (unsigned char)record.ptr[i] < ' ';
    }
    return found;
}

/* The row must be the one that shipping its record would make. */
const char *select_find_fault(const struct selected *row)
{
    struct audit_head head;
    struct outbox_line line = {row->record};
    if (!audit_check_line(row->record, &head, &line.event)) {
        return "does not match its own hash";
    }
    if (has_control_byte(row->record)) {
        return "has bytes that no record can have";
    }
    line.time = view_of(head.time);
    struct buffer due = {0};
    row_add_text(&due, row->node);
    row_add_text(&due, view_of(head.chain));
    row_add_integer(&due, (uint64_t)head.seq, 8);
    row_add_text(&due, view_of(head.hash));
    ship_table_of(&(struct outbox_file){.is_audit = true})->add_row(&due, &line);
    bool agrees = row->keys_agree && view_equal(buffer_view(&due), row->columns);
    buffer_free(&due);
    return agrees ? NULL : "does not say what its columns say";
}
