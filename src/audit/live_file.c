#include "live_file.h"

#include "stirvault/audit_shipped.h"
#include "stirvault/clock.h"
#include "stirvault/file.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* On a node that was never prepared for shipping, an inherited access list admits nobody. */
static int open_file(const char *directory, const char *path)
{
    char marks[PATH_MAX];
    snprintf(marks, sizeof marks, "%s/../" AUDIT_SHIPPED, directory);
    struct stat status;
    int fd = file_open_for_read_and_append(path, 0600);
    if (fd >= 0 && stat(marks, &status) == 0) {
        file_admit_listed_readers(fd);
    }
    return fd;
}

bool live_file_open(struct live_file *file, const char *directory)
{
    file->fd = open_file(directory, audit_file_path(directory, &file->name).text);
    return file->fd >= 0;
}

enum live_state live_file_inspect(const struct live_file *file, const char *directory)
{
    struct stat held;
    struct stat named;
    if (fstat(file->fd, &held) != 0) {
        return LIVE_SOUND; /* the next write will tell */
    }
    if (lstat(audit_file_path(directory, &file->name).text, &named) != 0 ||
        named.st_dev != held.st_dev || named.st_ino != held.st_ino) {
        return LIVE_ASTRAY;
    }
    return held.st_size < file->size ? LIVE_CUT : LIVE_SOUND;
}

static struct audit_path beside(const struct live_file *file, const char *directory,
                                const char *ending)
{
    struct audit_path path;
    snprintf(path.text, sizeof path.text, "%.4000s.%.60s",
             audit_file_path(directory, &file->name).text, ending);
    return path;
}

/* On from the draft's end, up to the end of the file or to `size`. */
static bool copy_on(const struct live_file *file, int draft, off_t size)
{
    char block[64 * 1024];
    for (off_t at = lseek(draft, 0, SEEK_END); at >= 0;) {
        size_t wanted = size - at < (off_t)sizeof block ? (size_t)(size - at) : sizeof block;
        ssize_t len = at < size ? pread(file->fd, block, wanted, at) : 0;
        if (len <= 0) {
            return len == 0 && fdatasync(draft) == 0;
        }
        at = file_write_all(draft, (struct view){block, (size_t)len}) ? at + len : -1;
    }
    return false;
}

int live_file_begin_rescue(const struct live_file *file, const char *directory)
{
    struct error ignored; /* opening the draft will tell */
    file_make_directory(directory, 0700, &ignored);
    struct audit_path path = beside(file, directory, "rescue");
    if (unlink(path.text) != 0 && errno != ENOENT) {
        return -1;
    }
    struct statvfs disk;
    if (statvfs(directory, &disk) == 0 &&
        disk.f_bavail * disk.f_frsize < (unsigned long long)file->size) {
        errno = ENOSPC; /* or each try would take the last room from the other chains */
        return -1;
    }
    int draft = open_file(directory, path.text);
    if (draft >= 0 && !copy_on(file, draft, file->size)) {
        file_close(&draft);
    }
    return draft;
}

/* What someone has put under the name is kept, unless it is empty. */
bool live_file_end_rescue(struct live_file *file, const char *directory, int draft)
{
    struct audit_path path = audit_file_path(directory, &file->name);
    char ending[64];
    snprintf(ending, sizeof ending, "found-%lld", (long long)clock_unix());
    struct stat found;
    bool ok = copy_on(file, draft, file->size) &&
              (lstat(path.text, &found) != 0 || found.st_size == 0 ||
               rename(path.text, beside(file, directory, ending).text) == 0) &&
              rename(beside(file, directory, "rescue").text, path.text) == 0 &&
              file_sync_name(path.text);
    int spare = ok ? file->fd : draft;
    file->fd = ok ? draft : file->fd;
    file_close(&spare);
    return ok;
}
