/* The lines of one file that is to be shipped. */
#include "cursor.h"
#include "outbox.h"
#include "record.h"
#include "unpack.h"

#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

struct outbox_reader {
    const struct outbox_file *file;
    int fd; /* shares its position with the cursor's, which is closed at the end */
    int64_t size;
    bool is_compressed;
    bool in_long_line;
    int64_t due; /* the next line's number */
    struct cursor cursor;
};

static enum outbox_result fail(const struct outbox_reader *reader, const char *why,
                               struct error *error)
{
    error_set(error, "cannot read %.300s: %.200s", outbox_path(reader->file).text, why);
    return OUTBOX_FAILED;
}

static enum outbox_result start_at(struct outbox_reader *reader, int64_t offset, int64_t seq,
                                   struct error *error)
{
    cursor_close(&reader->cursor);
    reader->cursor = (struct cursor){.fd = fcntl(reader->fd, F_DUPFD_CLOEXEC, 0)};
    memcpy(reader->cursor.path.text, outbox_path(reader->file).text, PATH_MAX);
    reader->due = seq;
    reader->in_long_line = false;
    if (reader->cursor.fd < 0 || lseek(reader->fd, offset, SEEK_SET) < 0) {
        return fail(reader, strerror(errno), error);
    }
    struct error why;
    reader->cursor.unpacker = reader->is_compressed ? unpack_open(reader->fd, &why) : NULL;
    return !reader->is_compressed || reader->cursor.unpacker ? OUTBOX_OK
                                                             : fail(reader, why.text, error);
}

static bool is_marked(const struct shipped_mark *mark, int64_t seq, const char *hash)
{
    return seq == mark->seq && strcmp(hash, mark->hash) == 0;
}

/* A compressed file has nothing after the mark, or is read from its start. A damaged file is read
 * again once it may have been mended. */
static bool resume(struct outbox_reader *reader, struct audit_file *name,
                   const struct shipped_mark *mark)
{
    const struct outbox_file *file = reader->file;
    struct error ignored;
    if (mark->seq == 0 ||
        ((mark->damaged || mark->omits) &&
         (reader->is_compressed || !file->is_open || reader->size == mark->size))) {
        return false;
    }
    if (reader->is_compressed) {
        struct audit_tail tail;
        return audit_files_read_tail(file->directory, (struct audit_files){name, 1}, false, &tail,
                                     &ignored) &&
               is_marked(mark, tail.head.seq, tail.head.hash);
    }
    struct outbox_line line;
    return start_at(reader, mark->offset, mark->seq, &ignored) == OUTBOX_OK &&
           outbox_next(reader, &line, &ignored) == OUTBOX_OK &&
           is_marked(mark, line.seq, line.hash);
}

enum outbox_result outbox_check(const struct outbox_reader *reader, struct error *error)
{
    if (reader->file->is_audit) {
        return OUTBOX_OK;
    }
    char chain[AUDIT_CHAIN_MAX];
    enum outbox_result result = outbox_name_chain(reader->fd, chain);
    if (result == OUTBOX_FAILED) {
        return fail(reader, strerror(errno), error);
    }
    return result == OUTBOX_OK && strcmp(chain, reader->file->chain) == 0 ? OUTBOX_OK
                                                                          : OUTBOX_CHANGED;
}

static enum outbox_result open_file(struct outbox_reader *reader, struct error *error)
{
    const struct outbox_file *file = reader->file;
    reader->fd = open(outbox_path(file).text, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
    struct stat status;
    if (reader->fd < 0 || fstat(reader->fd, &status) != 0) {
        return errno == ENOENT ? OUTBOX_CHANGED : fail(reader, strerror(errno), error);
    }
    if (!S_ISREG(status.st_mode)) {
        return fail(reader, "it is not a regular file", error);
    }
    reader->size = status.st_size;
    return outbox_check(reader, error);
}

enum outbox_result outbox_open(const struct outbox_file *file, struct shipped_mark *mark,
                               struct outbox_reader **reader, struct error *error)
{
    *reader = malloc(sizeof **reader);
    if (!*reader) {
        error_set(error, "out of memory");
        return OUTBOX_FAILED;
    }
    struct audit_file name = {0};
    **reader = (struct outbox_reader){file, .fd = -1, .cursor = {.fd = -1}};
    (*reader)->is_compressed =
        file->is_audit && audit_file_parse_name(file->name, &name) && name.compressed;
    enum outbox_result result = open_file(*reader, error);
    if (result != OUTBOX_OK || resume(*reader, &name, mark)) {
        return result;
    }
    *mark = (struct shipped_mark){0};
    return start_at(*reader, 0, file->first_seq > 0 ? file->first_seq : 1, error);
}

static bool read_record(const struct outbox_reader *reader, struct outbox_line *line)
{
    struct record record;
    if (!record_parse(line->text, &record, &line->damage)) {
        return false;
    }
    line->time = record.time;
    line->event = record.event;
    if (!record_check_hash(&record, &line->damage) ||
        !(view_is(record.chain, reader->file->chain) ||
          FAIL(&line->damage, "it belongs to another chain"))) {
        return false;
    }
    line->seq = record.seq;
    memcpy(line->hash, record.hash.ptr, record.hash.len);
    line->hash[record.hash.len] = '\0';
    return true;
}

/* A writer may cut off half a line and write on, between two of our reads. */
static bool is_still_there(const struct outbox_reader *reader, const struct outbox_line *line)
{
    char *again = reader->is_compressed ? NULL : malloc(line->text.len + 1);
    bool same = !again || (pread(reader->fd, again, line->text.len, line->offset) ==
                               (ssize_t)line->text.len &&
                           view_equal(line->text, (struct view){again, line->text.len}));
    free(again);
    return same;
}

static enum outbox_result describe(struct outbox_reader *reader, struct outbox_line *line,
                                   struct error *error)
{
    const struct cursor *cursor = &reader->cursor;
    line->offset = lseek(reader->fd, 0, SEEK_CUR) -
                   (int64_t)(cursor->unread.len + line->text.len + !cursor->unfinished);
    line->offset = reader->is_compressed ? 0 : line->offset;
    line->is_damaged = reader->file->is_audit && !read_record(reader, line);
    if (line->is_damaged && !is_still_there(reader, line)) {
        return OUTBOX_CHANGED;
    }
    reader->due = line->seq + !line->is_damaged;
    return (reader->file->is_audit && !line->is_damaged) || outbox_hash(line->text, line->hash)
               ? OUTBOX_OK
               : fail(reader, "out of memory", error);
}

enum outbox_result outbox_next(struct outbox_reader *reader, struct outbox_line *line,
                               struct error *error)
{
    struct cursor *cursor = &reader->cursor;
    for (bool is_rest = true; is_rest;) {
        if (!cursor_next(cursor, &line->text)) {
            *error = cursor->error;
            return cursor->failed ? OUTBOX_FAILED : OUTBOX_END;
        }
        is_rest = reader->in_long_line;
        reader->in_long_line = cursor->unfinished;
    }
    if (reader->file->is_open && cursor_is_at_torn_end(cursor, line->text)) {
        return OUTBOX_END;
    }
    line->time = line->event = (struct view){0};
    line->seq = reader->due;
    line->hash[0] = '\0';
    line->is_damaged = line->is_too_long = line->text.len >= AUDIT_LINE_MAX;
    if (line->is_too_long) {
        return OUTBOX_OK;
    }
    return describe(reader, line, error);
}

void outbox_sync(const struct outbox_reader *reader)
{
    fdatasync(reader->fd);
}

int64_t outbox_size(const struct outbox_reader *reader)
{
    return reader->size;
}

void outbox_close(struct outbox_reader *reader)
{
    if (reader) {
        cursor_close(&reader->cursor);
        file_close(&reader->fd);
        free(reader);
    }
}
