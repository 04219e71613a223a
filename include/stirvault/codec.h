/* Structures to bytes and back, for what the supervisor hands to its children. One function
 * describes a structure for both directions, so the two cannot disagree. The bytes are in the
 * machine's own order and never leave it.
 *
 * Writing changes nothing that it is given. What is read borrows from the input, which must be
 * aligned as malloc aligns, and from the arena. A failure sticks, and what follows reads as zero.
 */
#pragma once

#include "stirvault/arena.h"

struct codec {
    struct buffer *out; /* null to read */
    struct view in;
    struct arena *arena;
    bool failed;
    /* It writes only so that two structures can be compared: what is large may be named by its
     * address, and not copied. */
    bool compares;
};

/* A value that holds no pointer. */
void codec_bytes(struct codec *codec, void *value, size_t size);
#define CODEC_VALUE(codec, value) codec_bytes((codec), &(value), sizeof(value))

/* Either may be absent. What is read is terminated, and aligned. */
void codec_view(struct codec *codec, struct view *view);
void codec_text(struct codec *codec, const char **text);

/* The count of an array, whose items the caller then describes. When reading, it returns a new
 * array in place of `items`. */
void *codec_array(struct codec *codec, void *items, size_t *count, size_t size);

void codec_texts(struct codec *codec, const char ***texts, size_t *count);

/* Whether all went well, with nothing left over to read. */
bool codec_is_whole(const struct codec *codec);
