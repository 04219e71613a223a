#include "ship_file.h"

#include "ship_batch.h"

#include "stirvault/file.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

struct visit {
    struct batch batch;
    struct state_path path;   /* of the mark */
    struct shipped_mark mark; /* what the warehouse has shown */
    struct shipped_mark next; /* what it will be, once the batch is there */
    struct outbox_reader *reader;
    int64_t count;
    bool told_of_damage;
    bool is_unmarked;
    struct error why_unmarked;
};

static struct visit begin(const struct shipper_orders *orders, const struct outbox_file *file)
{
    struct visit visit = {{orders, file},
                          shipped_mark_path(orders->audit, file->chain, file->first_seq)};
    visit.mark = shipped_mark_read(orders->audit, visit.path.text);
    return visit;
}

static enum file_outcome outcome_of(enum outbox_result result)
{
    return result == OUTBOX_CHANGED  ? FILE_CHANGED
           : result == OUTBOX_FAILED ? FILE_UNREADABLE
                                     : FILE_SHIPPED;
}

/* Removing a mark takes no room on the disk, where writing an empty one would. */
static enum file_outcome forget(const struct visit *visit, struct error *error)
{
    if ((unlink(visit->path.text) != 0 && errno != ENOENT) || !file_sync_name(visit->path.text)) {
        error_set(error,
                  "the warehouse has lost records, and their mark %.300s cannot be removed: %s",
                  visit->path.text, strerror(errno));
        return FILE_FAILED;
    }
    error_set(error, "the warehouse no longer has all that it had of %.400s",
              outbox_path(visit->batch.file).text);
    return FILE_LOST;
}

static void tell_of_fork(const struct batch *batch, int64_t seq)
{
    struct error text;
    error_set(&text,
              "the warehouse has another record %" PRId64 " of %s from node '%s', and keeps both: "
              "this node was restored, rebuilt or edited, or another has its name",
              seq, batch->file->is_audit ? batch->file->chain : batch->file->name,
              batch->orders->audit->warehouse.node);
    batch->orders->tell(SHIP_FORK, text.text, batch->orders->context);
}

static enum file_outcome deliver(struct visit *visit, struct error *error)
{
    enum outbox_result result = outbox_check(visit->reader, error);
    if (result != OUTBOX_OK) {
        return outcome_of(result);
    }
    struct receipt receipt = {0};
    if (visit->batch.keys.len > 0 || visit->batch.keys.failed) {
        outbox_sync(visit->reader);
        if (!batch_deliver(&visit->batch, &visit->mark, &receipt, error)) {
            return FILE_FAILED;
        }
    }
    if (receipt.lacks_mark) {
        return forget(visit, error);
    }
    if (receipt.fork && !visit->next.forked) {
        tell_of_fork(&visit->batch, receipt.fork);
        visit->next.forked = true;
    }
    visit->count += receipt.added;
    visit->mark = visit->next;
    /* A node whose disk is full or failing is the one whose records most need a copy. */
    visit->is_unmarked = !shipped_mark_write(visit->batch.orders->audit, visit->path.text,
                                             &visit->mark, &visit->why_unmarked);
    return FILE_SHIPPED;
}

static void take(struct visit *visit, struct outbox_line *line)
{
    struct shipped_mark *next = &visit->next;
    if (line->is_too_long) {
        next->omits = true;
        return;
    }
    batch_add(&visit->batch, line);
    next->seq = line->seq;
    next->offset = line->offset;
    memcpy(next->hash, line->hash, sizeof next->hash);
    next->damaged |= line->is_damaged;
    if (line->is_damaged && !visit->told_of_damage) {
        const struct shipper_orders *orders = visit->batch.orders;
        error_prefix(&line->damage, "%.300s: record %" PRId64 " is damaged, and is sent as it is",
                     outbox_path(visit->batch.file).text, line->seq);
        orders->tell(SHIP_DAMAGE, line->damage.text, orders->context);
        visit->told_of_damage = true;
    }
}

static enum file_outcome read_on(struct visit *visit, uint64_t stamp, struct error *error)
{
    visit->next = visit->mark;
    visit->next.stamp = 0;
    struct outbox_line line;
    struct error why;
    enum outbox_result result = OUTBOX_OK;
    while ((result = outbox_next(visit->reader, &line, &why)) == OUTBOX_OK) {
        enum file_outcome outcome =
            batch_has_room(&visit->batch, &line) ? FILE_SHIPPED : deliver(visit, error);
        if (outcome != FILE_SHIPPED) {
            return outcome;
        }
        take(visit, &line);
    }
    visit->next.stamp = result == OUTBOX_END ? stamp : 0;
    visit->next.size = outbox_size(visit->reader);
    enum file_outcome outcome = deliver(visit, error);
    if (outcome != FILE_SHIPPED || result == OUTBOX_END) {
        return outcome;
    }
    *error = why;
    return outcome_of(result);
}

enum file_outcome ship_file(const struct shipper_orders *orders, const struct outbox_file *file,
                            uint64_t stamp, int64_t *count, struct error *error)
{
    struct visit visit = begin(orders, file);
    enum file_outcome outcome = FILE_SHIPPED;
    if (stamp == 0 || visit.mark.stamp != stamp) {
        enum outbox_result result = outbox_open(file, &visit.mark, &visit.reader, error);
        outcome = result == OUTBOX_OK ? read_on(&visit, stamp, error) : outcome_of(result);
    }
    if (outcome == FILE_SHIPPED && visit.mark.omits) {
        error_set(error, "%.400s has a line that is too long to be a record, and is left out",
                  outbox_path(file).text);
        outcome = FILE_UNREADABLE;
    }
    if (outcome < FILE_UNMARKED && visit.is_unmarked) {
        *error = visit.why_unmarked;
        outcome = FILE_UNMARKED;
    }
    *count += visit.count;
    outbox_close(visit.reader);
    batch_free(&visit.batch);
    return outcome;
}

enum file_outcome ship_file_confirm(const struct shipper_orders *orders,
                                    const struct outbox_file *file, struct error *error)
{
    struct visit visit = begin(orders, file);
    struct receipt receipt = {0};
    if (visit.mark.seq > 0 && !batch_deliver(&visit.batch, &visit.mark, &receipt, error)) {
        return FILE_FAILED;
    }
    return receipt.lacks_mark ? forget(&visit, error) : FILE_SHIPPED;
}
