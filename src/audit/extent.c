/* A file that we compressed states its times exactly. Any other is judged by its first and last
 * records, and by what its writer promised about the clock between them:
 *  - every writer ends a file at the first sync on another date, so the clock may have been
 * anywhere on the dates of those two records;
 *  - one that says "ordered" in a file's first record ends the file when the clock steps back. */
#include "extent.h"

#include "record.h"
#include "unpack.h"

#include "stirvault/audit_reader.h"
#include "stirvault/clock.h"
#include "stirvault/file.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#define DAY 86400
/* Twice the longest `sync-ms`, and far more than the steps that an ordered file may hold. */
#define SLACK_SECONDS 120
/* A file up to this size is read through for little more than its ends would cost. */
#define SMALL_FILE 65536
#define FIRST_LINE_MAX 4096

int64_t audit_seconds(struct view time)
{
    char text[AUDIT_TIME_SIZE];
    int64_t seconds = -1;
    if (time.len != AUDIT_TIME_SIZE - 1) {
        return -1;
    }
    snprintf(text, sizeof text, "%.19sZ", time.ptr);
    return clock_parse(text, &seconds) && seconds < CLOCK_UNIX_MAX - DAY ? seconds : -1;
}

static void take_first_line(struct view bytes, struct opening *opening)
{
    struct record record;
    struct error ignored;
    if (bytes.len > 0 && record_parse(view_split(&bytes, '\n'), &record, &ignored) &&
        record_check_hash(&record, &ignored)) {
        bool is_rotate = view_is(record.event, "rotate");
        opening->seq = record.seq;
        opening->first = audit_seconds(record.time);
        opening->after = is_rotate ? audit_seconds(audit_member(record.line, "after")) : -1;
        opening->is_ordered = is_rotate && view_is(audit_member(record.line, "ordered"), "true");
    }
}

static void read_compressed_opening(int fd, bool needs_record, struct opening *opening)
{
    struct error ignored;
    struct view bytes = {0};
    struct unpacker *unpacker = unpack_open(fd, &ignored);
    const struct span *exact = unpacker ? unpack_span(unpacker) : NULL;
    if (exact && !needs_record) {
        opening->is_exact = true;
        opening->exact = *exact;
    } else if (unpacker &&
               unpack_next(unpacker, (struct period){0}, &(size_t){0}, &bytes, &ignored)) {
        take_first_line(bytes, opening);
    }
    unpack_close(unpacker);
}

struct opening extent_opening(const char *directory, struct audit_file *file, bool needs_record)
{
    int fd = audit_file_open(directory, file, 0);
    struct opening opening = {
        .is_gone = fd < 0 && errno == ENOENT, .seq = file->first_seq, .first = -1, .after = -1};
    struct stat status;
    if (fd >= 0 && file->compressed) {
        read_compressed_opening(fd, needs_record, &opening);
    } else if (fd >= 0 && fstat(fd, &status) == 0 &&
               (needs_record || status.st_size > SMALL_FILE)) {
        opening.is_empty = status.st_size == 0;
        char start[FIRST_LINE_MAX];
        ssize_t len = read(fd, start, sizeof start);
        take_first_line((struct view){start, len > 0 ? (size_t)len : 0}, &opening);
    }
    file_close(&fd);
    return opening;
}

/* The end of a zstd stream cannot be reached without unpacking it all, so the next file tells. */
static int64_t read_last_time(const char *directory, struct audit_files chain, size_t index,
                              struct audit_file file)
{
    bool is_last = index + 1 == chain.count;
    if (file.compressed) {
        file = chain.files[is_last ? index : index + 1];
        return is_last ? -1 : extent_opening(directory, &file, true).after;
    }
    struct audit_tail tail;
    struct error ignored;
    return audit_files_read_tail(directory, (struct audit_files){&file, 1}, false, &tail,
                                 &ignored) &&
                   (is_last || tail.torn == 0)
               ? audit_seconds(view_of(tail.head.time))
               : -1;
}

struct span extent_between(int64_t first, int64_t last, bool is_ordered)
{
    if (first < 0 || last < 0) {
        return SPAN_ALWAYS;
    }
    int64_t from = MIN(first, last);
    int64_t to = MAX(first, last) + SLACK_SECONDS;
    if (is_ordered && last + SLACK_SECONDS >= first) {
        from = MAX(from - SLACK_SECONDS, 0);
    } else {
        /* The records between midnight and the sync after it do not bring in their whole day. */
        int64_t last_day = MAX(first, last - SLACK_SECONDS) / DAY;
        from -= from % DAY;
        to = MAX(to, last_day * DAY + DAY - 1);
    }
    struct span span;
    snprintf(span.earliest, sizeof span.earliest, "%.19s.000Z", clock_format(from).text);
    snprintf(span.latest, sizeof span.latest, "%.19s.999Z", clock_format(to).text);
    return span;
}

struct span extent_of_file(const char *directory, struct audit_files chain, size_t index)
{
    struct audit_file file = chain.files[index];
    struct opening opening = extent_opening(directory, &file, false);
    int64_t last = opening.first >= 0 ? read_last_time(directory, chain, index, file) : -1;
    return opening.is_exact ? opening.exact
                            : extent_between(opening.first, last, opening.is_ordered);
}
