/* One node's log, read back a page of sequence numbers at a time. */
#include "stirvault/warehouse_reader.h"

#include "select.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

struct reading {
    struct audit_copy copy;
    struct warehouse *warehouse;
    struct buffer files;

    char chain[AUDIT_CHAIN_MAX];
    uint64_t next; /* the first number that no page has had */
    uint64_t last;
    struct buffer page;
    struct view unread;
    struct view given; /* the columns of the row before, in the page */
};

static void add_rest_of_chain(struct buffer *sql, const struct reading *reading, uint64_t last)
{
    buffer_add_text(sql, " FROM " AUDIT_TABLE " WHERE node = ");
    sql_add_text(sql, view_of(reading->copy.node));
    buffer_add_text(sql, " AND chain = ");
    sql_add_text(sql, view_of(reading->chain));
    buffer_printf(sql, " AND seq >= %" PRIu64 " AND seq <= %" PRIu64, reading->next, last);
}

/* A hole may be of any length. */
static bool pass_hole(struct reading *reading, struct error *error)
{
    struct buffer sql = {0};
    buffer_add_text(&sql, "SELECT seq");
    add_rest_of_chain(&sql, reading, reading->last);
    buffer_add_text(&sql, " ORDER BY seq LIMIT 1");
    bool ok = select_run(reading->warehouse, &sql, &reading->page, error);
    struct view rows = buffer_view(&reading->page);
    if (!row_take_integer(&rows, 8, &reading->next)) {
        reading->next = reading->last + 1;
    }
    return ok;
}

static bool read_page(struct reading *reading, struct error *error)
{
    struct buffer sql = {0};
    uint64_t last = MIN(reading->next + SELECT_PAGE - 1, reading->last);
    buffer_add_text(&sql, "SELECT " SELECT_ROW);
    add_rest_of_chain(&sql, reading, last);
    buffer_add_text(&sql, " ORDER BY seq, hash, record");
    reading->next = last + 1;
    reading->given = (struct view){0};
    bool ok = select_run(reading->warehouse, &sql, &reading->page, error);
    reading->unread = ok ? buffer_view(&reading->page) : (struct view){0};
    return ok && (reading->unread.len > 0 || pass_hole(reading, error));
}

static void seek(void *context, const char *chain, int64_t first, int64_t last)
{
    struct reading *reading = context;
    snprintf(reading->chain, sizeof reading->chain, "%s", chain);
    reading->next = (uint64_t)first;
    reading->last = (uint64_t)last;
    reading->unread = (struct view){0};
}

static bool next(void *context, struct audit_copied *record, struct error *error)
{
    struct reading *reading = context;
    *record = (struct audit_copied){0};
    while (record->seq == 0 && (reading->unread.len > 0 || reading->next <= reading->last)) {
        struct selected row;
        if (reading->unread.len == 0) {
            if (!read_page(reading, error)) {
                return false;
            }
        } else if (!select_take_row(&reading->unread, &row)) {
            return FAIL(error, SELECT_CUT_SHORT);
        } else if (!view_equal(row.columns, reading->given)) {
            reading->given = row.columns;
            *record = (struct audit_copied){(int64_t)row.seq, row.record, select_find_fault(&row)};
        }
    }
    return true;
}

/* A chain's name becomes part of a path, where its notes of sealers are read. */
static bool take_file(struct reading *reading, struct view *rows, struct error *error)
{
    struct view chain;
    uint64_t ends[2];
    if (!row_take_text(rows, &chain) || !select_take_numbers(rows, ends, ARRAY_LEN(ends))) {
        return FAIL(error, SELECT_CUT_SHORT);
    }
    if (chain.len == 0 || chain.len >= AUDIT_CHAIN_MAX || !view_is_printable(chain) ||
        view_contains(chain, '/') || ends[0] == 0 || ends[1] >= INT64_MAX) {
        return FAIL(error, "the warehouse has rows for the node %s that no log can have given",
                    reading->copy.node);
    }
    struct audit_copy_file file = {.first = (int64_t)ends[0], .last = (int64_t)ends[1]};
    memcpy(file.chain, chain.ptr, chain.len);
    struct audit_copy_file *files = (void *)reading->files.data;
    size_t count = reading->files.len / sizeof file;
    if (count > 0 && strcmp(files[count - 1].chain, file.chain) == 0) {
        files[count - 1].last = file.first - 1;
    }
    buffer_add(&reading->files, (struct view){(const char *)&file, sizeof file});
    return !reading->files.failed || FAIL(error, "out of memory");
}

static bool list_files(struct reading *reading, struct error *error)
{
    struct buffer sql = {0};
    buffer_add_text(&sql, "SELECT chain, arrayJoin(arrayDistinct(arrayPushFront(groupArrayIf(seq, "
                          "event = 'rotate'), min(seq)))) AS opening, max(seq) FROM " AUDIT_TABLE
                          " WHERE node = ");
    sql_add_text(&sql, view_of(reading->copy.node));
    buffer_add_text(&sql, " GROUP BY chain ORDER BY chain, opening");
    bool ok = select_run(reading->warehouse, &sql, &reading->page, error) &&
              (reading->page.len > 0 ||
               FAIL(error, "the database %s holds no record of the node %s",
                    warehouse_settings(reading->warehouse)->database, reading->copy.node));
    for (struct view rows = buffer_view(&reading->page); ok && rows.len > 0;) {
        ok = take_file(reading, &rows, error);
    }
    reading->copy.files = (const void *)reading->files.data;
    reading->copy.files_count = reading->files.len / sizeof *reading->copy.files;
    return ok;
}

struct audit_copy *warehouse_copy_open(struct warehouse *warehouse, const char *node,
                                       struct error *error)
{
    struct reading *reading = calloc(1, sizeof *reading);
    if (!reading) {
        error_set(error, "out of memory");
        return NULL;
    }
    reading->copy = (struct audit_copy){node, .seek = seek, .next = next, .context = reading};
    reading->warehouse = warehouse;
    if (!list_files(reading, error)) {
        warehouse_copy_close(&reading->copy);
        return NULL;
    }
    return &reading->copy;
}

void warehouse_copy_close(struct audit_copy *copy)
{
    struct reading *reading = copy ? copy->context : NULL;
    if (reading) {
        buffer_free(&reading->files);
        buffer_free(&reading->page);
        free(reading);
    }
}
