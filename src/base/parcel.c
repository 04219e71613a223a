#include "stirvault/parcel.h"

#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

int parcel_make(const char *name, struct buffer *bytes, struct error *error)
{
    errno = ENOMEM;
    int fd = bytes->failed ? -1 : memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (fd < 0 || !file_write_all(fd, buffer_view(bytes)) ||
        fcntl(fd, F_ADD_SEALS, PARCEL_SEALS) != 0) {
        error_set(error, "cannot make %s in memory: %s", name, strerror(errno));
        file_close(&fd);
    }
    buffer_free(bytes);
    return fd;
}

struct mapping {
    void *start;
    size_t len;
};

static void unmap(void *object)
{
    struct mapping *mapping = object;
    if (mapping->start != MAP_FAILED) {
        munmap(mapping->start, mapping->len);
    }
    free(mapping);
}

struct codec parcel_open(int fd, struct arena *arena)
{
    struct stat status;
    int seals = fcntl(fd, F_GET_SEALS);
    struct mapping *mapping =
        seals >= 0 && (seals & PARCEL_SEALS) == PARCEL_SEALS && fstat(fd, &status) == 0
            ? malloc(sizeof *mapping)
            : NULL;
    if (mapping) {
        mapping->len = (size_t)status.st_size;
        mapping->start = mmap(NULL, mapping->len, PROT_READ, MAP_PRIVATE, fd, 0);
    }
    mapping = arena_keep(arena, mapping, unmap);
    return mapping && mapping->start != MAP_FAILED
               ? (struct codec){.in = {mapping->start, mapping->len}, .arena = arena}
               : (struct codec){.arena = arena, .failed = true};
}
