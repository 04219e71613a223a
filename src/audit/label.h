/* The index inside a compressed file. Such a file is a label for the whole, and then its blocks,
 * each a label and a zstd frame of its own. A label is a skippable frame, which zstd passes over.
 */
#pragma once

#include "files.h"
#include "span.h"

#define LABEL_SIZE 104
/* The most that a block unpacks to. It ends at a line's end, unless the file is damaged. */
#define BLOCK_MAX ((size_t)2 * AUDIT_LINE_MAX)

struct label {
    uint64_t packed;     /* how many bytes follow the label and belong to it */
    uint64_t lines;      /* how many those unpack to */
    uint64_t last_block; /* where that starts, in the file's own label; else 0 */
    struct span span;
};

void label_write(const struct label *label, char bytes[LABEL_SIZE]);

/* Whether the bytes start as a label does, whole or not. */
bool label_is_at(struct view bytes);
/* False if it is damaged. */
bool label_read(const char bytes[LABEL_SIZE], struct label *label);
