/* Things that are all released at once. Zeroed, an arena is empty. It locks nothing. */
#pragma once

#include "stirvault/bytes.h"

struct arena {
    struct possession *last;
};

/* Hands `object` to the arena and returns it. If it is null or cannot be kept, it is released and
 * the result is null. */
void *arena_keep(struct arena *arena, void *object, void (*release)(void *));

/* Zeroed memory, and a terminated copy; null without memory. */
void *arena_allocate(struct arena *arena, size_t count, size_t size);
const char *arena_text(struct arena *arena, struct view text);

/* Takes over a buffer's bytes, and leaves it empty. Absent if the buffer has failed. */
struct view arena_take(struct arena *arena, struct buffer *buffer);

/* Releases everything, newest first. */
void arena_free(struct arena *arena);
