/* Finding where a chain ends. */
#include "files.h"
#include "record.h"
#include "unpack.h"

#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define FIRST_READ 4096
#define LARGEST_READ 65536

/* Moves `*end` back to just after a line end, or else over zeros; at most to `floor`. */
static bool scan_back(int fd, bool to_line_end, off_t floor, off_t *end, struct error *error)
{
    char block[LARGEST_READ];
    for (off_t step = FIRST_READ; *end > floor; step = LARGEST_READ) {
        off_t len = *end - floor < step ? *end - floor : step;
        ssize_t got = pread(fd, block, (size_t)len, *end - len);
        if (got < 0) {
            return FAIL(error, "%s", strerror(errno));
        }
        /* A writer may just have cut off a torn tail. */
        off_t kept = got;
        while (kept > 0 && (to_line_end ? block[kept - 1] != '\n' : block[kept - 1] == '\0')) {
            kept--;
        }
        *end -= len - kept;
        if (kept > 0) {
            break;
        }
    }
    return true;
}

/* Moves `*end` back to the start of the line that ends there. */
static bool find_line_start(int fd, off_t *end, struct error *error)
{
    off_t longest = *end - AUDIT_LINE_MAX;
    return scan_back(fd, true, longest > 0 ? longest - 1 : 0, end, error) &&
           (*end >= longest || FAIL(error, "its last line is too long"));
}

bool audit_file_drop_torn_tail(int fd, off_t *size, struct error *error)
{
    return scan_back(fd, false, 0, size, error) && find_line_start(fd, size, error);
}

static bool take_head(struct view line, struct audit_tail *tail, struct error *error)
{
    struct record record;
    return (record_parse(line, &record, error) && record_check_hash(&record, error) &&
            record_to_head(&record, &tail->head) &&
            strcmp(tail->head.chain, tail->file.chain) == 0) ||
           FAIL(error, "its last record is damaged");
}

/* A file with no whole line leaves the head alone. */
static bool read_plain_tail(int fd, struct audit_tail *tail, struct error *error)
{
    struct stat status;
    if (fstat(fd, &status) != 0) {
        return FAIL(error, "%s", strerror(errno));
    }
    tail->size = status.st_size;
    if (!audit_file_drop_torn_tail(fd, &tail->size, error)) {
        return false;
    }
    tail->torn = status.st_size - tail->size;
    off_t start = tail->size - 1;
    if (tail->size == 0 || !find_line_start(fd, &start, error)) {
        return tail->size == 0;
    }
    size_t len = (size_t)(tail->size - 1 - start);
    char *line = malloc(len + 1);
    bool ok = line && pread(fd, line, len, start) == (ssize_t)len
                  ? take_head((struct view){line, len}, tail, error)
                  : FAIL(error, "%s", strerror(errno));
    free(line);
    return ok;
}

/* Where the last of those lines starts, whether or not it has its end. */
static size_t last_line_of(struct view lines)
{
    const char *before = lines.len > 1 ? memrchr(lines.ptr, '\n', lines.len - 1) : NULL;
    return before ? (size_t)(before - lines.ptr) + 1 : 0;
}

static bool unpack_last_line(struct unpacker *unpacker, struct buffer *line, struct error *error)
{
    unpack_skip_to_last_block(unpacker);
    struct view bytes = {0};
    while (unpack_next(unpacker, (struct period){0}, &(size_t){0}, &bytes, error)) {
        if (bytes.len == 0) {
            return true;
        }
        size_t start = last_line_of(bytes);
        if (start > 0 || (line->len > 0 && line->data[line->len - 1] == '\n')) {
            buffer_truncate(line, 0);
        }
        buffer_add(line, view_skip(bytes, start));
        if (line->failed || line->len > AUDIT_LINE_MAX) {
            return FAIL(error, "its last line is too long");
        }
    }
    return false;
}

static bool read_compressed_tail(int fd, struct audit_tail *tail, struct error *error)
{
    struct unpacker *unpacker = unpack_open(fd, error);
    struct buffer line = {0};
    bool ok = unpacker && unpack_last_line(unpacker, &line, error) &&
              ((line.len > 0 && line.data[line.len - 1] == '\n') ||
               FAIL(error, "its last record is damaged")) &&
              take_head((struct view){line.data, line.len - 1}, tail, error);
    buffer_free(&line);
    unpack_close(unpacker);
    return ok;
}

static bool read_file_tail(const char *directory, bool sync, struct audit_tail *tail,
                           struct error *error)
{
    int fd = audit_file_open(directory, &tail->file, O_NOFOLLOW);
    bool ok = fd < 0                  ? FAIL(error, "%s", strerror(errno))
              : tail->file.compressed ? read_compressed_tail(fd, tail, error)
                                      : read_plain_tail(fd, tail, error);
    ok = ok && (!sync || fdatasync(fd) == 0 || FAIL(error, "%s", strerror(errno)));
    file_close(&fd);
    return ok || FAIL_IN(error, "%s", audit_file_path(directory, &tail->file).text);
}

bool audit_files_read_tail(const char *directory, struct audit_files chain, bool sync,
                           struct audit_tail *tail, struct error *error)
{
    *tail = (struct audit_tail){.file = chain.files[chain.count - 1]};
    if (!read_file_tail(directory, sync, tail, error)) {
        return false;
    }
    if (tail->file.compressed) {
        tail->file.compressed = false;
        tail->file.first_seq = tail->head.seq + 1;
    }
    /* A crash can leave a new file empty, and then the last record is in the one before. */
    if (tail->head.seq == 0 && chain.count > 1) {
        struct audit_tail earlier = {.file = chain.files[chain.count - 2]};
        if (!read_file_tail(directory, sync, &earlier, error)) {
            return false;
        }
        tail->head = earlier.head;
    }
    return tail->size > 0 || tail->head.seq + 1 == tail->file.first_seq ||
           FAIL(error, "%s: it is empty, and does not follow the chain's last record",
                audit_file_path(directory, &tail->file).text);
}
