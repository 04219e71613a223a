#include "writer.h"

#include "claim.h"
#include "live_file.h"
#include "record.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/log.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHAINS_PER_KIND 1000
#define DATE_LEN 10
#define ROTATIONS_PER_RECORD 3

struct audit_writer {
    const struct config_audit *settings;
    int lock;

    /* Taken first. Only its holder changes files, so it may use them without `mutex`, and signing
     * goes on during the slow parts. */
    pthread_mutex_t tending;
    pthread_mutex_t mutex; /* guards the rest */
    struct live_file file;
    bool torn;        /* bytes past the file's `size` must go before the next record */
    bool dirty;       /* written since the last sync */
    bool is_spoiled;  /* someone has meddled with the file, so it must end */
    bool is_unmarked; /* the lock does not tell of the file yet */
    struct audit_head head;
    struct buffer lines;
};

static bool fail_to_write(const struct audit_writer *writer, struct error *error)
{
    return FAIL(error, "cannot write the audit log in %s: %s", writer->settings->dir,
                strerror(errno));
}

/* A file's records are of one day, and in the order of their times: searches rely on it. */
static bool suits_file(const struct audit_writer *writer, const char *time)
{
    return writer->file.size == 0 || (memcmp(time, writer->head.time, DATE_LEN) == 0 &&
                                      strncmp(time, writer->head.time, AUDIT_TIME_SIZE - 1) >= 0);
}

static bool drop_torn_end(struct audit_writer *writer)
{
    writer->torn = writer->torn && ftruncate(writer->file.fd, writer->file.size) != 0;
    return !writer->torn;
}

/* Makes `lines`, and returns the head that they would give. */
static struct audit_head draft_locked(struct audit_writer *writer, const char *event,
                                      const struct view *members, size_t count)
{
    struct audit_head head = writer->head;
    struct buffer *lines = &writer->lines;
    buffer_truncate(lines, 0);
    for (size_t i = 0; i < count; i++) {
        size_t start = lines->len;
        (i == 0 ? record_write : record_write_again)(lines, &head, event, members[i]);
        lines->failed |= lines->len - start > AUDIT_LINE_MAX;
    }
    return head;
}

static bool commit_locked(struct audit_writer *writer, struct audit_head head, struct error *error)
{
    if (writer->lines.failed) {
        buffer_free(&writer->lines);
        return FAIL(error, "cannot make an audit record: it is too long, or memory has run out");
    }
    if (!drop_torn_end(writer) || !file_write_all(writer->file.fd, buffer_view(&writer->lines))) {
        fail_to_write(writer, error);
        writer->torn = true;
        drop_torn_end(writer);
        return false;
    }
    writer->head = head;
    writer->file.size += (off_t)writer->lines.len;
    writer->dirty = true;
    return true;
}

/* The first record of every later file says when the one before ended, which is how a reader
 * knows that retention, and not a thief, took that one. */
static bool begin_file_locked(struct audit_writer *writer, const char *cause, struct error *error)
{
    char members[128];
    snprintf(members, sizeof members, ",\"after\":\"%s\",\"ordered\":true%s", writer->head.time,
             cause);
    struct view text = view_of(members);
    return writer->head.seq == 0 ||
           commit_locked(writer, draft_locked(writer, "rotate", &text, 1), error);
}

static bool rotate_locked(struct audit_writer *writer, struct error *error)
{
    struct live_file old = writer->file;
    struct live_file new = {old.name, -1};
    new.name.first_seq = writer->head.seq + 1;
    /* Or a power cut could keep the new file and lose the end of the old. */
    if (!drop_torn_end(writer) || fdatasync(old.fd) != 0 ||
        !live_file_open(&new, writer->settings->dir)) {
        return fail_to_write(writer, error);
    }
    writer->file = new;
    if (!begin_file_locked(writer, writer->is_spoiled ? ",\"meddled\":true" : "", error)) {
        unlink(audit_file_path(writer->settings->dir, &new.name).text);
        file_close(&new.fd);
        writer->file = old;
        writer->torn = false;
        return false;
    }
    file_close(&old.fd);
    writer->is_spoiled = false;
    writer->is_unmarked = true;
    return true;
}

/* The day ends by the clock, since waiting for the next record would keep the file from expiring.
 */
static bool is_rotation_due(const struct audit_writer *writer)
{
    return writer->head.seq >= writer->file.name.first_seq &&
           (writer->is_spoiled || writer->file.size >= writer->settings->rotate_kb * 1024 ||
            !suits_file(writer, clock_format_now().text));
}

/* With both locks, of which it gives up `mutex` for a while. */
static bool rescue_locked(struct audit_writer *writer, struct error *error)
{
    const char *directory = writer->settings->dir;
    struct live_file so_far = writer->file;
    pthread_mutex_unlock(&writer->mutex);
    int draft = live_file_begin_rescue(&so_far, directory);
    pthread_mutex_lock(&writer->mutex);
    if (draft < 0 || !live_file_end_rescue(&writer->file, directory, draft)) {
        return FAIL(error, "%.300s has been renamed or deleted, and cannot be put back: %s",
                    audit_file_path(directory, &so_far.name).text, strerror(errno));
    }
    writer->torn = false;
    return true;
}

static bool guard_file_locked(struct audit_writer *writer, struct error *error)
{
    enum live_state state = live_file_inspect(&writer->file, writer->settings->dir);
    if (state == LIVE_SOUND) {
        return true;
    }
    if (state == LIVE_ASTRAY && !rescue_locked(writer, error)) {
        return false;
    }
    writer->is_spoiled = true;
    LOG(ERROR, state == LIVE_ASTRAY ? "audit-file-moved" : "audit-file-cut",
        log_text("file", audit_file_path(writer->settings->dir, &writer->file.name).text),
        log_text("effect", state == LIVE_ASTRAY
                               ? "it has been put back whole, and the chain goes on in a new file"
                               : "records are missing from it; the chain goes on in a new file"));
    off_t size = lseek(writer->file.fd, 0, SEEK_END);
    writer->file.size = size >= 0 && size < writer->file.size ? size : writer->file.size;
    return true;
}

/* With `tending`. */
static bool tend(struct audit_writer *writer, struct error *error)
{
    pthread_mutex_lock(&writer->mutex);
    bool dirty = writer->dirty;
    bool has_records = writer->file.size > 0;
    writer->dirty = false;
    pthread_mutex_unlock(&writer->mutex);
    bool ok = !dirty || fdatasync(writer->file.fd) == 0 || fail_to_write(writer, error);
    if (ok && has_records && writer->is_unmarked) {
        claim_note_file(writer->lock, &writer->file.name);
        writer->is_unmarked = false;
    }
    pthread_mutex_lock(&writer->mutex);
    writer->dirty |= !ok;
    ok = ok && guard_file_locked(writer, error) &&
         (!is_rotation_due(writer) || rotate_locked(writer, error));
    pthread_mutex_unlock(&writer->mutex);
    return ok;
}

bool audit_sync(struct audit_writer *writer, struct error *error)
{
    pthread_mutex_lock(&writer->tending);
    bool ok = tend(writer, error);
    pthread_mutex_unlock(&writer->tending);
    return ok;
}

/* With `mutex`, which it gives up meanwhile. Another thread may have done it by then. */
static bool await_rotation_locked(struct audit_writer *writer, struct error *error)
{
    pthread_mutex_unlock(&writer->mutex);
    pthread_mutex_lock(&writer->tending);
    pthread_mutex_lock(&writer->mutex);
    bool ok = guard_file_locked(writer, error) &&
              (!is_rotation_due(writer) || rotate_locked(writer, error));
    pthread_mutex_unlock(&writer->tending);
    return ok;
}

bool audit_append(struct audit_writer *writer, const char *event, struct view members,
                  struct error *error)
{
    return audit_append_all(writer, event, &members, 1, error);
}

bool audit_append_all(struct audit_writer *writer, const char *event, const struct view *members,
                      size_t count, struct error *error)
{
    pthread_mutex_lock(&writer->mutex);
    struct audit_head head = draft_locked(writer, event, members, count);
    bool ok = true;
    for (int tries = 0; ok && !suits_file(writer, head.time); tries++) {
        ok = tries < ROTATIONS_PER_RECORD ? await_rotation_locked(writer, error)
                                          : FAIL(error, "the clock keeps going back");
        head = draft_locked(writer, event, members, count);
    }
    ok = ok && commit_locked(writer, head, error);
    pthread_mutex_unlock(&writer->mutex);
    return ok;
}

bool audit_append_json(struct audit_writer *writer, const char *event, json_t *members,
                       struct error *error)
{
    struct buffer text = {0};
    json_write(&text, members);
    bool ok = !text.failed || FAIL(error, "out of memory");
    if (ok) {
        text.data[0] = ',';
        ok = audit_append(writer, event,
                          (struct view){text.data, json_object_size(members) ? text.len - 1 : 0},
                          error);
    }
    json_decref(members);
    buffer_free(&text);
    return ok;
}

struct audit_head audit_head(struct audit_writer *writer)
{
    pthread_mutex_lock(&writer->mutex);
    struct audit_head head = writer->head;
    pthread_mutex_unlock(&writer->mutex);
    return head;
}

static enum claim take_chain(struct audit_writer *writer, const char *chain, struct error *error)
{
    struct audit_tail tail;
    enum claim claim = claim_chain(writer->settings, chain, &writer->lock, &tail, error);
    if (claim != CLAIMED) {
        return claim;
    }
    writer->head = tail.head;
    writer->file = (struct live_file){tail.file, -1, tail.size};
    writer->torn = tail.torn > 0;
    writer->is_unmarked = true;
    bool ok = live_file_open(&writer->file, writer->settings->dir)
                  ? tail.size > 0 || begin_file_locked(writer, "", error)
                  : fail_to_write(writer, error);
    return ok ? CLAIMED : CLAIM_FAILED;
}

static struct audit_writer *new_writer(const struct config_audit *settings)
{
    struct audit_writer *writer = malloc(sizeof *writer);
    if (writer) {
        *writer = (struct audit_writer){.settings = settings,
                                        .lock = -1,
                                        .file = {.fd = -1},
                                        .tending = PTHREAD_MUTEX_INITIALIZER,
                                        .mutex = PTHREAD_MUTEX_INITIALIZER};
    }
    return writer;
}

struct audit_writer *audit_open(const struct config_audit *settings, const char *kind,
                                struct error *error)
{
    error_set(error, "out of memory");
    struct audit_writer *writer = file_make_directory(settings->dir, 0700, error) &&
                                          file_make_directory(settings->locks_dir, 0700, error)
                                      ? new_writer(settings)
                                      : NULL;
    enum claim claim = writer ? CLAIM_TAKEN : CLAIM_FAILED;
    for (int number = 1; claim == CLAIM_TAKEN && number <= CHAINS_PER_KIND; number++) {
        char chain[AUDIT_CHAIN_MAX];
        snprintf(chain, sizeof chain, "%s-%d", kind, number);
        error_set(error, "every audit chain is in use");
        claim = take_chain(writer, chain, error);
    }
    if (claim != CLAIMED) {
        audit_close(writer);
        return NULL;
    }
    if (is_rotation_due(writer)) {
        rotate_locked(writer, error); /* after a failure, the old file may still serve */
    }
    return writer;
}

void audit_close(struct audit_writer *writer)
{
    if (!writer) {
        return;
    }
    if (writer->dirty) {
        fdatasync(writer->file.fd);
    }
    file_close(&writer->file.fd);
    file_close(&writer->lock);
    buffer_free(&writer->lines);
    free(writer);
}

bool writer_rotate_idle_chain(const struct config_audit *settings, const char *chain)
{
    struct audit_writer *writer = new_writer(settings);
    struct error ignored; /* the next pruning tries again */
    bool ok = writer && take_chain(writer, chain, &ignored) == CLAIMED &&
              rotate_locked(writer, &ignored) && audit_sync(writer, &ignored);
    audit_close(writer);
    return ok;
}

bool audit_record(const struct config_audit *settings, const char *kind, const char *event,
                  json_t *members, struct error *error)
{
    struct audit_writer *writer = audit_open(settings, kind, error);
    bool ok = writer && audit_append_json(writer, event, json_incref(members), error) &&
              audit_sync(writer, error);
    json_decref(members);
    audit_close(writer);
    return ok;
}
