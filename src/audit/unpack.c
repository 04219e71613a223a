#include "unpack.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zstd.h>

#define PACKED_MAX ZSTD_COMPRESSBOUND(BLOCK_MAX)
#define DAMAGED "the compressed file is damaged: "

struct unpacker {
    int fd;
    uint64_t size;
    uint64_t offset; /* of the next read */
    ZSTD_DCtx *context;

    bool labelled;
    struct label whole;

    ZSTD_inBuffer input; /* these two are for a file without labels */
    bool between_frames;

    char packed[PACKED_MAX];
    char plain[BLOCK_MAX];
};

static bool take(struct unpacker *unpacker, char *to, size_t len, struct error *error)
{
    ssize_t got = pread(unpacker->fd, to, len, (off_t)unpacker->offset);
    unpacker->offset += len;
    return got == (ssize_t)len ||
           FAIL(error, "%s", got < 0 ? strerror(errno) : DAMAGED "it is cut short");
}

static bool take_label(struct unpacker *unpacker, struct label *label, struct error *error)
{
    char bytes[LABEL_SIZE];
    return take(unpacker, bytes, sizeof bytes, error) &&
           (label_read(bytes, label) || FAIL(error, DAMAGED "its index is unreadable"));
}

static bool read_start(struct unpacker *unpacker, struct error *error)
{
    struct stat status;
    char start[LABEL_SIZE];
    ssize_t len = pread(unpacker->fd, start, sizeof start, 0);
    if (len < 0 || fstat(unpacker->fd, &status) != 0) {
        return FAIL(error, "%s", strerror(errno));
    }
    unpacker->size = (uint64_t)status.st_size;
    unpacker->labelled = label_is_at((struct view){start, (size_t)len});
    return !unpacker->labelled || take_label(unpacker, &unpacker->whole, error);
}

struct unpacker *unpack_open(int fd, struct error *error)
{
    struct unpacker *unpacker = malloc(sizeof *unpacker);
    if (!unpacker) {
        error_set(error, "out of memory");
        return NULL;
    }
    memset(unpacker, 0, offsetof(struct unpacker, packed));
    unpacker->fd = fd;
    unpacker->context = ZSTD_createDCtx();
    if (!(unpacker->context ? read_start(unpacker, error) : FAIL(error, "out of memory"))) {
        unpack_close(unpacker);
        return NULL;
    }
    return unpacker;
}

void unpack_close(struct unpacker *unpacker)
{
    if (unpacker) {
        ZSTD_freeDCtx(unpacker->context);
        free(unpacker);
    }
}

const struct span *unpack_span(const struct unpacker *unpacker)
{
    return unpacker->labelled ? &unpacker->whole.span : NULL;
}

void unpack_skip_to_last_block(struct unpacker *unpacker)
{
    if (unpacker->labelled && unpacker->whole.last_block > 0) {
        unpacker->offset = unpacker->whole.last_block;
    }
}

/* A search trusts the labels, so a reader of the whole log must find any that would mislead it. */
static bool unpack_block(struct unpacker *unpacker, const struct label *label, struct view *bytes,
                         struct error *error)
{
    if (!take(unpacker, unpacker->packed, label->packed, error)) {
        return false;
    }
    size_t len = ZSTD_decompressDCtx(unpacker->context, unpacker->plain, BLOCK_MAX,
                                     unpacker->packed, label->packed);
    if (ZSTD_isError(len)) {
        return FAIL(error, DAMAGED "%s", ZSTD_getErrorName(len));
    }
    *bytes = (struct view){unpacker->plain, len};
    uint64_t lines = 0;
    struct span span = span_of_lines(*bytes, &lines);
    struct span whole = unpacker->whole.span;
    span_widen(&whole, &span);
    return (len > 0 && lines == label->lines && memcmp(&span, &label->span, sizeof span) == 0 &&
            memcmp(&whole, &unpacker->whole.span, sizeof whole) == 0) ||
           FAIL(error, DAMAGED "its index does not match its records");
}

static bool next_block(struct unpacker *unpacker, struct period wanted, size_t *skipped,
                       struct view *bytes, struct error *error)
{
    while (unpacker->offset < unpacker->size) {
        struct label label;
        if (!take_label(unpacker, &label, error)) {
            return false;
        }
        if (label.packed > PACKED_MAX) {
            return FAIL(error, DAMAGED "a block is too long");
        }
        if (span_meets(&label.span, wanted)) {
            return unpack_block(unpacker, &label, bytes, error);
        }
        unpacker->offset += label.packed;
        *skipped += label.lines;
    }
    return (unpacker->offset == unpacker->size &&
            unpacker->size - LABEL_SIZE == unpacker->whole.packed) ||
           FAIL(error, DAMAGED "it is cut short, or was added to");
}

static bool next_of_stream(struct unpacker *unpacker, struct view *bytes, struct error *error)
{
    ZSTD_inBuffer *input = &unpacker->input;
    ZSTD_outBuffer output = {unpacker->plain, BLOCK_MAX, 0};
    while (output.pos == 0) {
        uint64_t left = unpacker->size - unpacker->offset;
        bool drained = input->pos == input->size && left == 0;
        if (drained && unpacker->between_frames) {
            return true;
        }
        if (input->pos == input->size) {
            *input = (ZSTD_inBuffer){unpacker->packed, left < PACKED_MAX ? left : PACKED_MAX, 0};
            if (!take(unpacker, unpacker->packed, input->size, error)) {
                return false;
            }
        }
        size_t result = ZSTD_decompressStream(unpacker->context, &output, input);
        if (ZSTD_isError(result)) {
            return FAIL(error, DAMAGED "%s", ZSTD_getErrorName(result));
        }
        unpacker->between_frames = result == 0;
        if (drained && output.pos == 0 && result != 0) {
            return FAIL(error, DAMAGED "it is cut short");
        }
    }
    *bytes = (struct view){unpacker->plain, output.pos};
    return true;
}

bool unpack_next(struct unpacker *unpacker, struct period wanted, size_t *skipped,
                 struct view *bytes, struct error *error)
{
    *bytes = (struct view){0};
    return unpacker->labelled ? next_block(unpacker, wanted, skipped, bytes, error)
                              : next_of_stream(unpacker, bytes, error);
}
