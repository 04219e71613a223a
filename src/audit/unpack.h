/* Reads a compressed file: one of ours by its labels, and any other as a plain zstd stream. */
#pragma once

#include "label.h"

struct unpacker;

/* Borrows the descriptor, whose position it leaves alone. Null on failure. */
struct unpacker *unpack_open(int fd, struct error *error);
/* Accepts null. */
void unpack_close(struct unpacker *unpacker);

/* The times of the file's records; null if it has no labels. */
const struct span *unpack_span(const struct unpacker *unpacker);

/* Passes over all but the last block, if the file has labels. Call it before any read. */
void unpack_skip_to_last_block(struct unpacker *unpacker);

/* The next bytes, at most BLOCK_MAX, which last until the next call. They are empty only at the end
 * of a file that is whole. Blocks with nothing from `wanted` are passed over, and their lines are
 * added to `*skipped`. */
bool unpack_next(struct unpacker *unpacker, struct period wanted, size_t *skipped,
                 struct view *bytes, struct error *error);
