#include "files.h"

#include "record.h"

#include "stirvault/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define SUFFIX ".jsonl"

struct audit_path audit_file_path(const char *directory, const struct audit_file *file)
{
    struct audit_path path;
    snprintf(path.text, sizeof path.text, "%s/%s.%012" PRId64 SUFFIX, directory, file->chain,
             file->first_seq);
    return path;
}

static bool parse_name(const char *name, struct audit_file *file)
{
    size_t len = strlen(name);
    if (len <= strlen(SUFFIX) || strcmp(name + len - strlen(SUFFIX), SUFFIX) != 0) {
        return false;
    }
    len -= strlen(SUFFIX);
    const char *dot = memrchr(name, '.', len);
    struct view chain = {name, dot ? (size_t)(dot - name) : 0};
    snprintf(file->chain, sizeof file->chain, "%.*s", VIEW_ARG(chain));
    return chain.len > 0 && chain.len < sizeof file->chain &&
           view_to_int(view_skip((struct view){name, len}, chain.len + 1), &file->first_seq);
}

static int compare_files(const void *a, const void *b)
{
    const struct audit_file *left = a;
    const struct audit_file *right = b;
    int order = strcmp(left->chain, right->chain);
    return order ? order
                 : (left->first_seq > right->first_seq) - (left->first_seq < right->first_seq);
}

bool audit_files_list(const char *directory, struct audit_files *list, struct error *error)
{
    *list = (struct audit_files){0};
    DIR *stream = opendir(directory);
    if (!stream) {
        return FAIL(error, "cannot read %s: %s", directory, strerror(errno));
    }
    struct buffer files = {0};
    for (const struct dirent *entry = readdir(stream); entry; entry = readdir(stream)) {
        struct audit_file file = {0};
        if (parse_name(entry->d_name, &file)) {
            buffer_add(&files, (struct view){(const char *)&file, sizeof file});
        }
    }
    closedir(stream);
    *list = (struct audit_files){(void *)files.data, files.len / sizeof *list->files};
    if (list->count > 0) {
        qsort(list->files, list->count, sizeof *list->files, compare_files);
    }
    return !files.failed || FAIL(error, "out of memory");
}

void audit_files_free(struct audit_files *list)
{
    free(list->files);
    *list = (struct audit_files){0};
}

struct audit_files audit_files_of_chain(const struct audit_files *list, size_t index)
{
    size_t end = index;
    while (end < list->count && strcmp(list->files[end].chain, list->files[index].chain) == 0) {
        end++;
    }
    return (struct audit_files){list->files + index, end - index};
}

struct audit_files audit_files_find(const struct audit_files *list, const char *chain)
{
    for (size_t i = 0; i < list->count; i++) {
        if (strcmp(list->files[i].chain, chain) == 0) {
            return audit_files_of_chain(list, i);
        }
    }
    return (struct audit_files){0};
}

/* `end` is the last bytes of a file of `size`. A file with no whole line leaves the head alone. */
static bool find_last_record(struct view end, off_t size, struct audit_tail *tail,
                             struct error *error)
{
    const char *line_end = memrchr(end.ptr, '\n', end.len);
    size_t whole = line_end ? (size_t)(line_end - end.ptr) + 1 : 0;
    tail->torn = (off_t)(end.len - whole);
    tail->size = size - tail->torn;
    if (whole == 0) {
        return tail->size == 0 || FAIL(error, "its last line is too long");
    }
    const char *before = memrchr(end.ptr, '\n', whole - 1);
    struct view line =
        view_skip((struct view){end.ptr, whole - 1}, before ? (size_t)(before - end.ptr) + 1 : 0);
    struct record record;
    return (record_parse(line, &record, error) && record_check_hash(&record, error) &&
            record_to_head(&record, &tail->head) &&
            strcmp(tail->head.chain, tail->file.chain) == 0) ||
           FAIL(error, "its last record is damaged");
}

static bool read_file_tail(const char *directory, bool sync, struct audit_tail *tail,
                           struct error *error)
{
    struct audit_path path = audit_file_path(directory, &tail->file);
    int fd = open(path.text, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct stat status = {0};
    char *end = fd >= 0 && fstat(fd, &status) == 0 ? malloc(2 * AUDIT_LINE_MAX) : NULL;
    off_t len = status.st_size < 2 * AUDIT_LINE_MAX ? status.st_size : 2 * AUDIT_LINE_MAX;
    bool ok = end && pread(fd, end, (size_t)len, status.st_size - len) == len &&
                      (!sync || fdatasync(fd) == 0)
                  ? find_last_record((struct view){end, (size_t)len}, status.st_size, tail, error)
                  : FAIL(error, "%s", strerror(errno));
    free(end);
    file_close(&fd);
    return ok || FAIL_IN(error, "%s", path.text);
}

bool audit_files_read_tail(const char *directory, struct audit_files chain, bool sync,
                           struct audit_tail *tail, struct error *error)
{
    *tail = (struct audit_tail){.file = chain.files[chain.count - 1]};
    if (!read_file_tail(directory, sync, tail, error)) {
        return false;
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
