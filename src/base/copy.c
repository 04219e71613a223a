#include "stirvault/copy.h"

#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define BLOCK_SIZE 65536
#define WRITE_OUT_BLOCKS 128

static bool copy_range(int from, int to, off_t start, off_t end, struct error *error)
{
    char block[BLOCK_SIZE];
    for (size_t blocks = 1; start < end; blocks++) {
        size_t wanted = end - start < BLOCK_SIZE ? (size_t)(end - start) : BLOCK_SIZE;
        ssize_t len = pread(from, block, wanted, start);
        if (len <= 0) {
            return len == 0 || FAIL(error, "cannot read its source: %s", strerror(errno));
        }
        if (!file_write_all(to, (struct view){block, (size_t)len})) {
            return FAIL(error, "%s", strerror(errno));
        }
        start += len;
        /* One great flush at the end would keep a server's syncs waiting for the disk. */
        if (blocks % WRITE_OUT_BLOCKS == 0) {
            sync_file_range(to, 0, 0, SYNC_FILE_RANGE_WRITE);
        }
    }
    return true;
}

bool copy_file(int from, const struct stat *status, off_t start, const char *to,
               struct error *error)
{
    if (start == 0) {
        unlink(to);
    }
    int fd = open(to, O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    bool ok = fd >= 0 ? copy_range(from, fd, start, status->st_size, error)
                      : FAIL(error, "%s", strerror(errno));
    if (ok) {
        futimens(fd, (struct timespec[]){status->st_atim, status->st_mtim});
    }
    if (fd >= 0 && close(fd) != 0 && ok) {
        ok = FAIL(error, "%s", strerror(errno));
    }
    return ok ? copy_attributes(status, to, error) : FAIL_IN(error, "cannot write %.400s", to);
}

bool copy_attributes(const struct stat *status, const char *to, struct error *error)
{
    mode_t mode = status->st_mode & (S_ISDIR(status->st_mode) ? ALLPERMS : ACCESSPERMS);
    return ((geteuid() != 0 || chown(to, status->st_uid, status->st_gid) == 0) &&
            chmod(to, mode) == 0) ||
           FAIL(error, "cannot set the owner and mode of %.400s: %s", to, strerror(errno));
}
