#include "stirvault/arena.h"

#include <stdlib.h>

struct possession {
    struct possession *previous;
    void *object;
    void (*release)(void *);
};

void *arena_keep(struct arena *arena, void *object, void (*release)(void *))
{
    struct possession *possession = object ? malloc(sizeof *possession) : NULL;
    if (possession) {
        *possession = (struct possession){arena->last, object, release};
        arena->last = possession;
    } else if (object) {
        release(object);
    }
    return possession ? object : NULL;
}

void *arena_allocate(struct arena *arena, size_t count, size_t size)
{
    return arena_keep(arena, calloc(count > 0 ? count : 1, size), free);
}

const char *arena_text(struct arena *arena, struct view text)
{
    return arena_keep(arena, view_dup(text), free);
}

struct view arena_take(struct arena *arena, struct buffer *buffer)
{
    buffer_add_text(buffer, "");
    struct buffer taken = *buffer;
    *buffer = (struct buffer){0};
    char *fitted = taken.failed ? NULL : realloc(taken.data, taken.len + 1);
    if (!fitted) {
        buffer_free(&taken);
    }
    return arena_keep(arena, fitted, free) ? (struct view){fitted, taken.len} : (struct view){0};
}

void arena_free(struct arena *arena)
{
    while (arena->last) {
        struct possession *possession = arena->last;
        arena->last = possession->previous;
        possession->release(possession->object);
        free(possession);
    }
}
