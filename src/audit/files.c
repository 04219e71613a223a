#include "files.h"

#include "stirvault/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define SUFFIX ".jsonl"
#define COMPRESSED ".zst"

struct audit_path audit_file_path(const char *directory, const struct audit_file *file)
{
    struct audit_path path;
    snprintf(path.text, sizeof path.text, "%s/%s.%012" PRId64 SUFFIX "%s", directory, file->chain,
             file->first_seq, file->compressed ? COMPRESSED : "");
    return path;
}

int audit_file_open(const char *directory, struct audit_file *file, int flags)
{
    flags |= O_RDONLY | O_NONBLOCK | O_CLOEXEC;
    int fd = open(audit_file_path(directory, file).text, flags);
    if (fd < 0 && errno == ENOENT && !file->compressed) {
        file->compressed = true;
        fd = open(audit_file_path(directory, file).text, flags);
        file->compressed = fd >= 0 || errno != ENOENT;
    }
    return fd;
}

bool audit_file_remove(const char *directory, const struct audit_file *file, struct error *error)
{
    struct audit_file form = *file;
    for (int i = 0; i < 2; i++) {
        form.compressed = i == 0;
        struct audit_path path = audit_file_path(directory, &form);
        if (unlink(path.text) != 0 && errno != ENOENT) {
            return FAIL(error, "cannot delete %.400s: %s", path.text, strerror(errno));
        }
    }
    return true;
}

int audit_files_lock(const struct config_audit *settings, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/log-files", settings->locks_dir);
    int lock = file_open_for_locking(path);
    if (lock < 0 || flock(lock, LOCK_EX) != 0) {
        error_set(error, "cannot lock %.400s: %s", path, strerror(errno));
        file_close(&lock);
    }
    return lock;
}

static bool drop_suffix(const char *name, size_t *len, const char *suffix)
{
    bool has = *len > strlen(suffix) &&
               view_is((struct view){name + *len - strlen(suffix), strlen(suffix)}, suffix);
    *len -= has ? strlen(suffix) : 0;
    return has;
}

bool audit_file_parse_name(const char *name, struct audit_file *file)
{
    size_t len = strlen(name);
    file->compressed = drop_suffix(name, &len, COMPRESSED);
    if (!drop_suffix(name, &len, SUFFIX)) {
        return false;
    }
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

/* Of a sorted list's entries for one file, it keeps one, which is plain if any is. */
static void drop_doubles(struct audit_files *list)
{
    size_t kept = 1;
    for (size_t i = 1; i < list->count; i++) {
        if (compare_files(&list->files[kept - 1], &list->files[i]) == 0) {
            list->files[kept - 1].compressed &= list->files[i].compressed;
        } else {
            list->files[kept++] = list->files[i];
        }
    }
    list->count = kept;
}

static bool add_entries(DIR *stream, struct buffer *files)
{
    rewinddir(stream);
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        struct audit_file file = {0};
        if (!entry) {
            return errno == 0;
        }
        if (audit_file_parse_name(entry->d_name, &file)) {
            buffer_add(files, (struct view){(const char *)&file, sizeof file});
        }
    }
}

bool audit_files_list(const char *directory, struct audit_files *list, struct error *error)
{
    *list = (struct audit_files){0};
    DIR *stream = opendir(directory);
    if (!stream) {
        return FAIL(error, "cannot read %s: %s", directory, strerror(errno));
    }
    struct buffer files = {0};
    /* One reading can miss both names of a file that is being compressed, but two cannot. */
    bool ok = true;
    for (int reading = 0; ok && reading < 2; reading++) {
        ok = add_entries(stream, &files) ||
             FAIL(error, "cannot read %s: %s", directory, strerror(errno));
    }
    closedir(stream);
    *list = (struct audit_files){(void *)files.data, files.len / sizeof *list->files};
    if (list->count > 0) {
        qsort(list->files, list->count, sizeof *list->files, compare_files);
        drop_doubles(list);
    }
    return ok && (!files.failed || FAIL(error, "out of memory"));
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

bool audit_files_have_custodian(const struct audit_files *list)
{
    for (size_t i = 0; i < list->count; i++) {
        if (view_starts_with(view_of(list->files[i].chain), AUDIT_KIND_CUSTODIAN)) {
            return true;
        }
    }
    return false;
}
