#include "writer.h"

#include "files.h"
#include "record.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define CHAINS_PER_KIND 1000
#define DATE_LEN 10

struct audit_writer {
    const struct config_audit *settings;
    int lock;

    pthread_mutex_t mutex; /* guards the rest */
    int fd;
    off_t size;
    bool torn;           /* bytes past `size` must go before the next record */
    bool dirty;          /* written since the last sync */
    char date[DATE_LEN]; /* of the file's records; a file holds one day at most */
    struct audit_head head;
    struct buffer line;
};

static bool fail_to_write(const struct audit_writer *writer, struct error *error)
{
    return FAIL(error, "cannot write the audit log in %s: %s", writer->settings->dir,
                strerror(errno));
}

static bool append_locked(struct audit_writer *writer, const char *event, struct view members,
                          struct error *error)
{
    if (writer->torn && ftruncate(writer->fd, writer->size) != 0) {
        return fail_to_write(writer, error);
    }
    struct audit_head head = writer->head;
    buffer_truncate(&writer->line, 0);
    record_write(&writer->line, &head, event, members);
    if (writer->line.failed || writer->line.len > AUDIT_LINE_MAX) {
        buffer_free(&writer->line);
        return FAIL(error, "cannot make an audit record: it is too long, or memory has run out");
    }
    writer->torn = !file_write_all(writer->fd, buffer_view(&writer->line));
    if (writer->torn) {
        fail_to_write(writer, error);
        writer->torn = ftruncate(writer->fd, writer->size) != 0;
        return false;
    }
    writer->head = head;
    writer->size += (off_t)writer->line.len;
    writer->dirty = true;
    return true;
}

bool audit_append(struct audit_writer *writer, const char *event, struct view members,
                  struct error *error)
{
    pthread_mutex_lock(&writer->mutex);
    bool ok = append_locked(writer, event, members, error);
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

static int open_file(const struct audit_writer *writer, int64_t first_seq)
{
    struct audit_file file = {.first_seq = first_seq};
    memcpy(file.chain, writer->head.chain, sizeof file.chain);
    return file_open_for_append(audit_file_path(writer->settings->dir, &file).text, 0600);
}

/* The first record of every later file says when the one before ended, which is how a reader
 * knows that retention, and not a thief, took that one. */
static bool begin_file_locked(struct audit_writer *writer, struct error *error)
{
    char members[sizeof ",\"after\":\"\"" + AUDIT_TIME_SIZE];
    snprintf(members, sizeof members, ",\"after\":\"%s\"", writer->head.time);
    bool ok = writer->head.seq == 0 || append_locked(writer, "rotate", view_of(members), error);
    memcpy(writer->date, clock_format_now().text, DATE_LEN);
    return ok;
}

static bool rotate_locked(struct audit_writer *writer, struct error *error)
{
    int old = writer->fd;
    off_t old_size = writer->size;
    /* Or a power cut could keep the new file and lose the end of the old. */
    int fd = (!writer->torn || ftruncate(old, old_size) == 0) && fdatasync(old) == 0
                 ? open_file(writer, writer->head.seq + 1)
                 : -1;
    if (fd < 0) {
        return fail_to_write(writer, error);
    }
    writer->fd = fd;
    writer->size = 0;
    writer->torn = false;
    if (begin_file_locked(writer, error)) {
        close(old);
        return true;
    }
    struct audit_file file = {.first_seq = writer->head.seq + 1};
    memcpy(file.chain, writer->head.chain, sizeof file.chain);
    unlink(audit_file_path(writer->settings->dir, &file).text);
    close(fd);
    writer->fd = old;
    writer->size = old_size;
    return false;
}

/* A file that someone has deleted would swallow records. The day ends by the clock, since waiting
 * for the next record would put that in the old file, and keep the file from expiring. */
static bool is_rotation_due(const struct audit_writer *writer)
{
    struct stat status;
    bool deleted = fstat(writer->fd, &status) == 0 && status.st_nlink == 0;
    return deleted || writer->size >= writer->settings->rotate_kb * 1024 ||
           (writer->size > 0 && memcmp(writer->date, clock_format_now().text, DATE_LEN) != 0);
}

bool audit_sync(struct audit_writer *writer, struct error *error)
{
    pthread_mutex_lock(&writer->mutex);
    bool dirty = writer->dirty;
    writer->dirty = false;
    pthread_mutex_unlock(&writer->mutex);
    /* Only this thread changes the descriptor, so signing goes on during the slow part. */
    bool ok = !dirty || fdatasync(writer->fd) == 0 || fail_to_write(writer, error);
    pthread_mutex_lock(&writer->mutex);
    writer->dirty |= !ok;
    ok = ok && (!is_rotation_due(writer) || rotate_locked(writer, error));
    pthread_mutex_unlock(&writer->mutex);
    return ok;
}

enum claim {
    CLAIMED,
    TAKEN, /* by another process, or by damage that must stay as it is */
    CLAIM_FAILED,
};

static enum claim resume_chain(struct audit_writer *writer, struct error *error)
{
    const char *directory = writer->settings->dir;
    struct audit_files list;
    struct audit_tail tail = {.file.first_seq = 1};
    bool listed = audit_files_list(directory, &list, error);
    struct audit_files files = audit_files_find(&list, writer->head.chain);
    bool sound = listed &&
                 (files.count == 0 || audit_files_read_tail(directory, files, false, &tail, error));
    audit_files_free(&list);
    if (listed && !sound) {
        LOG(ERROR, "audit-chain-damaged", log_text("chain", writer->head.chain),
            log_text("detail", error->text));
    }
    if (!sound) {
        return listed ? TAKEN : CLAIM_FAILED;
    }
    writer->head = tail.head.seq > 0 ? tail.head : writer->head;
    writer->size = tail.size;
    writer->torn = tail.torn > 0;
    memcpy(writer->date, writer->head.time, DATE_LEN);
    writer->fd = open_file(writer, tail.file.first_seq);
    bool ok = writer->fd >= 0 ? writer->size > 0 || begin_file_locked(writer, error)
                              : fail_to_write(writer, error);
    return ok ? CLAIMED : CLAIM_FAILED;
}

static enum claim claim_chain(struct audit_writer *writer, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/audit-%s", writer->settings->locks_dir, writer->head.chain);
    writer->lock = file_open_for_append(path, 0600);
    enum claim claim = TAKEN;
    if (writer->lock >= 0 && flock(writer->lock, LOCK_EX | LOCK_NB) == 0) {
        claim = resume_chain(writer, error);
    } else if (errno != EWOULDBLOCK) {
        error_set(error, "cannot lock %.400s: %s", path, strerror(errno));
        claim = CLAIM_FAILED;
    }
    if (claim != CLAIMED) {
        file_close(&writer->fd);
        file_close(&writer->lock);
    }
    return claim;
}

static struct audit_writer *new_writer(const struct config_audit *settings)
{
    struct audit_writer *writer = malloc(sizeof *writer);
    if (writer) {
        *writer = (struct audit_writer){
            .settings = settings, .lock = -1, .fd = -1, .mutex = PTHREAD_MUTEX_INITIALIZER};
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
    enum claim claim = writer ? TAKEN : CLAIM_FAILED;
    for (int number = 1; claim == TAKEN && number <= CHAINS_PER_KIND; number++) {
        snprintf(writer->head.chain, sizeof writer->head.chain, "%s-%d", kind, number);
        error_set(error, "every audit chain is in use");
        claim = claim_chain(writer, error);
    }
    if (claim != CLAIMED) {
        audit_close(writer);
        return NULL;
    }
    if (is_rotation_due(writer)) {
        rotate_locked(writer, error); /* after a failure, the old file still serves */
    }
    return writer;
}

void audit_close(struct audit_writer *writer)
{
    if (!writer) {
        return;
    }
    if (writer->dirty) {
        fdatasync(writer->fd);
    }
    file_close(&writer->fd);
    file_close(&writer->lock);
    buffer_free(&writer->line);
    free(writer);
}

void writer_rotate_idle_chain(const struct config_audit *settings, const char *chain)
{
    struct audit_writer *writer = new_writer(settings);
    struct error ignored; /* the next pruning tries again */
    if (writer) {
        snprintf(writer->head.chain, sizeof writer->head.chain, "%s", chain);
        if (claim_chain(writer, &ignored) == CLAIMED) {
            rotate_locked(writer, &ignored);
        }
    }
    audit_close(writer);
}

json_t *audit_gather_heads(struct audit_writer *writer)
{
    struct audit_head own = audit_head(writer);
    json_t *heads = json_pack("[o]", audit_head_to_json(&own));
    struct audit_files list;
    struct error ignored; /* what cannot be read is not vouched for */
    audit_files_list(writer->settings->dir, &list, &ignored);
    for (size_t i = 0; i < list.count;) {
        struct audit_files chain = audit_files_of_chain(&list, i);
        struct audit_tail tail;
        if (strcmp(chain.files->chain, own.chain) != 0 &&
            audit_files_read_tail(writer->settings->dir, chain, true, &tail, &ignored) &&
            tail.head.seq > 0) {
            json_array_append_new(heads, audit_head_to_json(&tail.head));
        }
        i += chain.count;
    }
    audit_files_free(&list);
    return heads;
}

bool audit_record(const struct config_audit *settings, const char *kind, const char *event,
                  json_t *members, struct error *error)
{
    struct audit_writer *writer = audit_open(settings, kind, error);
    bool ok = writer && audit_append_json(writer, event, json_incref(members), error) &&
              (fdatasync(writer->fd) == 0 || fail_to_write(writer, error));
    json_decref(members);
    if (ok) {
        writer->dirty = false;
    }
    audit_close(writer);
    return ok;
}
