#include "pack.h"

#include "label.h"

#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zstd.h>

#define LEVEL 3
#define WRITE_OUT_BYTES (4 * 1024 * 1024)

struct packer {
    int to;
    ZSTD_CCtx *context;
    struct label whole;
    char plain[BLOCK_MAX];
    char block[LABEL_SIZE + ZSTD_COMPRESSBOUND(BLOCK_MAX)];
};

static bool add_block(struct packer *packer, struct view lines, struct error *error)
{
    size_t len = ZSTD_compress2(packer->context, packer->block + LABEL_SIZE,
                                sizeof packer->block - LABEL_SIZE, lines.ptr, lines.len);
    if (ZSTD_isError(len)) {
        return FAIL(error, "%s", ZSTD_getErrorName(len));
    }
    struct label label = {.packed = len};
    label.span = span_of_lines(lines, &label.lines);
    label_write(&label, packer->block);
    if (!file_write_all(packer->to, (struct view){packer->block, LABEL_SIZE + len})) {
        return FAIL(error, "%s", strerror(errno));
    }
    struct label *whole = &packer->whole;
    whole->last_block = LABEL_SIZE + whole->packed;
    whole->packed += LABEL_SIZE + len;
    whole->lines += label.lines;
    span_widen(&whole->span, &label.span);
    /* One great flush at the end would keep the live file's syncs waiting for the disk. */
    if (whole->packed / WRITE_OUT_BYTES != whole->last_block / WRITE_OUT_BYTES) {
        sync_file_range(packer->to, 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE);
    }
    return true;
}

static bool add_blocks(struct packer *packer, int from, const atomic_bool *stop,
                       struct error *error)
{
    for (off_t offset = 0; !*stop;) {
        ssize_t len = pread(from, packer->plain, BLOCK_MAX, offset);
        if (len <= 0) {
            return len == 0 || FAIL(error, "%s", strerror(errno));
        }
        const char *line_end = memrchr(packer->plain, '\n', (size_t)len);
        len = line_end ? line_end - packer->plain + 1 : len;
        if (!add_block(packer, (struct view){packer->plain, (size_t)len}, error)) {
            return false;
        }
        offset += len;
    }
    return FAIL(error, "it was told to stop");
}

static bool write_own_label(const struct packer *packer, struct error *error)
{
    char bytes[LABEL_SIZE];
    label_write(&packer->whole, bytes);
    return (lseek(packer->to, 0, SEEK_SET) == 0 &&
            file_write_all(packer->to, (struct view){bytes, sizeof bytes})) ||
           FAIL(error, "%s", strerror(errno));
}

bool pack_file(int from, int to, const atomic_bool *stop, struct error *error)
{
    struct packer *packer = malloc(sizeof *packer);
    ZSTD_CCtx *context = ZSTD_createCCtx();
    bool ok = (packer && context) || FAIL(error, "out of memory");
    if (ok) {
        ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, LEVEL);
        ZSTD_CCtx_setParameter(context, ZSTD_c_checksumFlag, 1);
        packer->to = to;
        packer->context = context;
        packer->whole = (struct label){.span = SPAN_NEVER};
        ok = write_own_label(packer, error) && add_blocks(packer, from, stop, error) &&
             write_own_label(packer, error);
    }
    ZSTD_freeCCtx(context);
    free(packer);
    return ok;
}
