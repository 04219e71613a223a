#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

bool file_read_fd(int fd, size_t limit, struct buffer *out, struct error *error)
{
    size_t start = out->len;
    for (;;) {
        char block[4096];
        ssize_t len = read(fd, block, sizeof block);
        if (len < 0 && errno == EINTR) {
            continue;
        }
        if (len < 0) {
            return FAIL(error, "%s", strerror(errno));
        }
        buffer_add(out, (struct view){block, (size_t)len});
        if (out->failed) {
            return FAIL(error, "out of memory");
        }
        if (out->len - start > limit) {
            return FAIL(error, "larger than the limit of %zu KiB", limit / 1024);
        }
        if (len == 0) {
            return true;
        }
    }
}

bool file_read(const char *path, size_t limit, struct buffer *out, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool ok = fd >= 0 ? file_read_fd(fd, limit, out, error) : FAIL(error, "%s", strerror(errno));
    file_close(&fd);
    return ok || FAIL_IN(error, "cannot read %s", path);
}

bool file_write_all(int fd, struct view bytes)
{
    while (bytes.len > 0) {
        ssize_t written = write(fd, bytes.ptr, bytes.len);
        if (written < 0 && errno != EINTR) {
            return false;
        }
        bytes = view_skip(bytes, written > 0 ? (size_t)written : 0);
    }
    return true;
}

/* `fd` is open on `path`. */
static void give_to_parents_owner(int fd, const char *path)
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    struct stat parent;
    if (geteuid() == 0 && stat(dirname(copy), &parent) == 0 && parent.st_uid != 0) {
        (void)!fchown(fd, parent.st_uid, parent.st_gid);
    }
}

bool file_sync_name(const char *path)
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool ok = fd >= 0 && fsync(fd) == 0;
    file_close(&fd);
    return ok;
}

bool file_replace(const char *path, struct view bytes, mode_t mode, struct error *error)
{
    char draft[PATH_MAX];
    if (snprintf(draft, sizeof draft, "%s.XXXXXX", path) >= (int)sizeof draft) {
        return FAIL(error, "cannot write %s: %s", path, strerror(ENAMETOOLONG));
    }
    int fd = mkostemp(draft, O_CLOEXEC);
    give_to_parents_owner(fd, path);
    bool ok = fd >= 0 && fchmod(fd, mode) == 0 && file_write_all(fd, bytes) && fsync(fd) == 0 &&
              rename(draft, path) == 0 && file_sync_name(path);
    if (!ok) {
        error_set(error, "cannot write %s: %s", path, strerror(errno));
        unlink(draft);
    }
    file_close(&fd);
    return ok;
}

static int open_or_make(const char *path, int access, mode_t mode, bool durably)
{
    const int flags = access | O_APPEND | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
    int fd = open(path, flags | O_CREAT | O_EXCL, mode);
    if (fd < 0) {
        return errno == EEXIST ? open(path, flags) : -1;
    }
    give_to_parents_owner(fd, path);
    if (durably) {
        file_sync_name(path);
    }
    return fd;
}

int file_open_for_append(const char *path, mode_t mode)
{
    return open_or_make(path, O_WRONLY, mode, true);
}

int file_open_for_read_and_append(const char *path, mode_t mode)
{
    return open_or_make(path, O_RDWR, mode, true);
}

void file_admit_listed_readers(int fd)
{
    struct stat status;
    if (fgetxattr(fd, "system.posix_acl_access", NULL, 0) > 0 && fstat(fd, &status) == 0 &&
        status.st_size == 0) {
        fchmod(fd, (status.st_mode & ACCESSPERMS) | S_IRGRP); /* which is then the list's mask */
    }
}

int file_open_for_locking(const char *path)
{
    return open_or_make(path, O_WRONLY, 0600, false);
}

bool file_make_directory(const char *path, mode_t mode, struct error *error)
{
    char partial[PATH_MAX];
    size_t len = strlen(path);
    for (size_t end = 1; end <= len && end < sizeof partial; end++) {
        if (path[end] != '/' && path[end] != '\0') {
            continue;
        }
        memcpy(partial, path, end);
        partial[end] = '\0';
        if (mkdir(partial, mode) == 0) {
            int fd = open(partial, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
            give_to_parents_owner(fd, partial);
            file_close(&fd);
        } else if (errno != EEXIST) {
            return FAIL(error, "cannot make the directory %s: %s", partial, strerror(errno));
        }
    }
    struct stat status;
    return (stat(path, &status) == 0 && S_ISDIR(status.st_mode)) ||
           FAIL(error, "%s is not a directory", path);
}

char *file_join(const char *directory, const char *path)
{
    if (path[0] == '/') {
        return strdup(path);
    }
    char *joined = NULL;
    return asprintf(&joined, "%s/%s", directory, path) < 0 ? NULL : joined;
}

void file_close(int *fd)
{
    if (*fd >= 0) {
        int reason = errno;
        close(*fd);
        errno = reason;
        *fd = -1;
    }
}
