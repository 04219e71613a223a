#include "ship_batch.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#define BYTES_MAX (8 * 1024 * 1024)
#define LINES_MAX 16384
#define INSERTS_MAX 3
/* ClickHouse refuses an insert into more than 100 partitions. A period touches two months at most.
 */
#define PERIOD_SECONDS (28 * 86400L)
#define PERIODS_MAX 50

struct key {
    int64_t seq;
    char hash[AUDIT_HASH_SIZE];
    bool is_there;
    size_t start; /* of its row */
    size_t len;
};

static struct key *keys_of(const struct batch *batch)
{
    return (void *)batch->keys.data;
}

static size_t count_of(const struct batch *batch)
{
    return batch->keys.len / sizeof(struct key);
}

/* The span of its numbers bounds the warehouse's answer. */
bool batch_has_room(const struct batch *batch, const struct outbox_line *line)
{
    return count_of(batch) == 0 ||
           (batch->rows.len < BYTES_MAX && count_of(batch) < LINES_MAX &&
            batch->periods < PERIODS_MAX &&
            MAX(batch->highest, line->seq) - MIN(batch->lowest, line->seq) < LINES_MAX);
}

void batch_add(struct batch *batch, struct outbox_line *line)
{
    struct buffer *rows = &batch->rows;
    struct key key = {line->seq, .start = rows->len};
    memcpy(key.hash, line->hash, sizeof key.hash);
    row_add_text(rows, view_of(batch->orders->audit->warehouse.node));
    row_add_text(rows, view_of(batch->file->chain));
    row_add_integer(rows, (uint64_t)line->seq, 8);
    row_add_text(rows, view_of(line->hash));
    int64_t period = ship_table_of(batch->file)->add_row(rows, line) / PERIOD_SECONDS;
    batch->periods += count_of(batch) == 0 || period != batch->period;
    batch->period = period;
    key.len = rows->len - key.start;
    batch->added++;
    batch->lowest = count_of(batch) > 0 ? MIN(batch->lowest, line->seq) : line->seq;
    batch->highest = count_of(batch) > 0 ? MAX(batch->highest, line->seq) : line->seq;
    buffer_add(&batch->keys, (struct view){(const char *)&key, sizeof key});
}

static int compare_seqs(const void *a, const void *b)
{
    const struct key *left = a;
    const struct key *right = b;
    return (left->seq > right->seq) - (left->seq < right->seq);
}

static int compare_keys(const void *a, const void *b)
{
    int order = compare_seqs(a, b);
    return order ? order : strcmp(((const struct key *)a)->hash, ((const struct key *)b)->hash);
}

/* A line that a file has twice is one row. */
static void sort_keys(struct batch *batch)
{
    struct key *keys = keys_of(batch);
    size_t kept = 0;
    if (count_of(batch) > 0) {
        qsort(keys, count_of(batch), sizeof *keys, compare_keys);
    }
    for (size_t i = 0; i < count_of(batch); i++) {
        if (kept == 0 || compare_keys(&keys[kept - 1], &keys[i]) != 0) {
            keys[kept++] = keys[i];
        }
    }
    buffer_truncate(&batch->keys, kept * sizeof *keys);
}

/* The keys that the warehouse has under the batch's numbers, and under one more. */
static void add_selection(struct buffer *sql, const struct batch *batch, int64_t also)
{
    buffer_printf(sql, "SELECT seq, hash FROM %s WHERE node = ", ship_table_of(batch->file)->name);
    sql_add_text(sql, view_of(batch->orders->audit->warehouse.node));
    buffer_add_text(sql, " AND chain = ");
    sql_add_text(sql, view_of(batch->file->chain));
    buffer_printf(sql, " AND (seq = %" PRId64, also);
    if (count_of(batch) > 0) {
        buffer_printf(sql, " OR (seq >= %" PRId64 " AND seq <= %" PRId64 ")", batch->lowest,
                      batch->highest);
    }
    buffer_add_text(sql, ")");
}

static bool take_answer(struct batch *batch, struct view rows, const struct shipped_mark *mark,
                        struct receipt *receipt)
{
    size_t count = count_of(batch);
    for (size_t i = 0; i < count; i++) {
        keys_of(batch)[i].is_there = false;
    }
    receipt->lacks_mark = mark->seq > 0;
    while (rows.len > 0) {
        uint64_t seq = 0;
        struct view hash;
        if (!row_take_integer(&rows, 8, &seq) || !row_take_text(&rows, &hash)) {
            return false;
        }
        struct key row = {(int64_t)seq};
        memcpy(row.hash, hash.ptr, MIN(hash.len, sizeof row.hash - 1));
        struct key *ours =
            count > 0 ? bsearch(&row, keys_of(batch), count, sizeof row, compare_keys) : NULL;
        bool is_mark = row.seq == mark->seq && view_is(hash, mark->hash);
        receipt->lacks_mark &= !is_mark;
        if (ours) {
            ours->is_there = true;
        } else if (count > 0 && row.seq != mark->seq &&
                   bsearch(&row, keys_of(batch), count, sizeof row, compare_seqs)) {
            receipt->fork = receipt->fork ? MIN(receipt->fork, row.seq) : row.seq;
        }
    }
    return true;
}

static bool ask(struct batch *batch, const struct shipped_mark *mark, struct receipt *receipt,
                struct error *error)
{
    struct buffer sql = {0};
    struct buffer answer = {0};
    add_selection(&sql, batch, mark->seq);
    buffer_add_text(&sql, " FORMAT RowBinary");
    struct statement statement = {buffer_view(&sql), .cancel = batch->orders->stop};
    bool ok = (!sql.failed || FAIL(error, "out of memory")) &&
              warehouse_run(batch->orders->warehouse, &statement, &answer, error) &&
              (take_answer(batch, buffer_view(&answer), mark, receipt) ||
               FAIL(error, "the warehouse's answer is cut short"));
    buffer_free(&sql);
    buffer_free(&answer);
    return ok;
}

/* The warehouse itself leaves out what it has, and runs one insert at a time for a chain. So one
 * that was given up, or another shipper's, adds nothing twice, whenever it comes to run. */
static bool insert(const struct batch *batch, struct view rows, struct error *error)
{
    const struct ship_table *table = ship_table_of(batch->file);
    const struct config_warehouse *settings = &batch->orders->audit->warehouse;
    struct buffer sql = {0};
    struct buffer id = {0};
    buffer_printf(&sql, "INSERT INTO %s (%s) SELECT %s FROM " GIVEN " WHERE (seq, hash) NOT IN (",
                  table->name, table->columns, table->columns);
    add_selection(&sql, batch, batch->lowest);
    buffer_add_text(&sql, ")");
    buffer_printf(&id, "ship/%s/%s/%s", settings->database, settings->node, batch->file->chain);
    struct statement statement = {buffer_view(&sql), .given = rows,
                                  .given_structure = table->structure, .id = id.data,
                                  .cancel = batch->orders->stop};
    bool ok = (!(sql.failed || id.failed) || FAIL(error, "out of memory")) &&
              warehouse_run(batch->orders->warehouse, &statement, NULL, error);
    buffer_free(&sql);
    buffer_free(&id);
    return ok;
}

static int64_t count_missing(const struct batch *batch)
{
    int64_t missing = 0;
    for (size_t i = 0; i < count_of(batch); i++) {
        missing += !keys_of(batch)[i].is_there;
    }
    return missing;
}

static bool insert_missing(const struct batch *batch, struct error *error)
{
    if ((size_t)count_missing(batch) == batch->added) {
        return insert(batch, buffer_view(&batch->rows), error);
    }
    struct buffer rows = {0};
    for (size_t i = 0; i < count_of(batch); i++) {
        const struct key *key = &keys_of(batch)[i];
        if (!key->is_there) {
            buffer_add(&rows, (struct view){batch->rows.data + key->start, key->len});
        }
    }
    bool ok = rows.failed ? FAIL(error, "out of memory") : insert(batch, buffer_view(&rows), error);
    buffer_free(&rows);
    return ok;
}

bool batch_deliver(struct batch *batch, const struct shipped_mark *mark, struct receipt *receipt,
                   struct error *error)
{
    *receipt = (struct receipt){0};
    sort_keys(batch);
    bool ok = (!(batch->rows.failed || batch->keys.failed) || FAIL(error, "out of memory")) &&
              ask(batch, mark, receipt, error);
    int64_t missing = count_missing(batch);
    for (int inserts = 0; ok && !receipt->lacks_mark && count_missing(batch) > 0; inserts++) {
        ok = (inserts < INSERTS_MAX ||
              FAIL(error, "the warehouse takes records, and then does not show them")) &&
             insert_missing(batch, error) && ask(batch, mark, receipt, error);
    }
    receipt->added = ok && !receipt->lacks_mark ? missing : 0;
    batch->added = batch->periods = 0;
    buffer_truncate(&batch->rows, 0);
    buffer_truncate(&batch->keys, 0);
    return ok;
}

void batch_free(struct batch *batch)
{
    buffer_free(&batch->rows);
    buffer_free(&batch->keys);
}
