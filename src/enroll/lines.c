#include "lines.h"

#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zstd.h>

#define BLOCK_SIZE 16384

struct reader {
    void (*take)(struct view line, void *context);
    void *context;
    struct buffer line;
    ZSTD_DCtx *zstd; /* null for a plain file */
};

static void add_text(struct reader *reader, struct view rest)
{
    while (rest.ptr) {
        buffer_add(&reader->line, view_split(&rest, '\n'));
        if (rest.ptr) {
            reader->take(buffer_view(&reader->line), reader->context);
            buffer_truncate(&reader->line, 0);
        }
    }
}

/* Damage ends it early, and is for `audit verify` to report. */
static bool add_packed(struct reader *reader, struct view bytes)
{
    char text[BLOCK_SIZE] = "";
    ZSTD_inBuffer in = {bytes.ptr, bytes.len, 0};
    for (bool full = false; full || in.pos < in.size;) {
        ZSTD_outBuffer out = {text, sizeof text, 0};
        if (ZSTD_isError(ZSTD_decompressStream(reader->zstd, &out, &in))) {
            return false;
        }
        add_text(reader, (struct view){text, out.pos});
        full = out.pos == out.size;
    }
    return true;
}

/* False with errno set. */
static bool read_all(int fd, struct reader *reader)
{
    for (;;) {
        char block[BLOCK_SIZE];
        ssize_t len = read(fd, block, sizeof block);
        if (len <= 0) {
            return len == 0;
        }
        struct view bytes = {block, (size_t)len};
        if (!reader->zstd) {
            add_text(reader, bytes);
        } else if (!add_packed(reader, bytes)) {
            return true;
        }
    }
}

bool lines_read(const char *path, void (*take)(struct view line, void *context), void *context,
                struct error *error)
{
    const int flags = O_RDONLY | O_NONBLOCK | O_CLOEXEC;
    bool packed = view_is(view_of(strrchr(path, '.')), ".zst");
    int fd = open(path, flags);
    if (fd < 0 && errno == ENOENT) {
        char other[PATH_MAX];
        snprintf(other, sizeof other, "%s.zst", path);
        fd = open(other, flags);
        packed = true;
    }
    struct reader reader = {take, context, .zstd = fd >= 0 && packed ? ZSTD_createDCtx() : NULL};
    struct stat status;
    bool ok =
        (fd < 0 ? errno == ENOENT
                : (reader.zstd || !packed) && fstat(fd, &status) == 0 &&
                      (!S_ISREG(status.st_mode) || read_all(fd, &reader)) && !reader.line.failed) ||
        FAIL(error, "cannot read %.400s: %s", path, strerror(errno));
    ZSTD_freeDCtx(reader.zstd);
    buffer_free(&reader.line);
    file_close(&fd);
    return ok;
}
