/* Files that others keep, and that we read again when they change. */
#include "stirvault/file.h"

#include <sys/stat.h>

uint64_t file_stamp(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0) {
        return 0;
    }
    uint64_t changed_ns =
        (uint64_t)status.st_ctim.tv_sec * 1000000000 + (uint64_t)status.st_ctim.tv_nsec;
    return changed_ns + (status.st_ino << 32) + (uint64_t)status.st_size;
}

bool file_read_regular(const char *path, size_t limit, struct buffer *out, struct error *error)
{
    struct stat status;
    return stat(path, &status) != 0 || S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)
               ? file_read(path, limit, out, error)
               : FAIL(error, "cannot read %s: it is not a regular file", path);
}
