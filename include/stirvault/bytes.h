/* Borrowed views of untrusted bytes, and a growing buffer to build output in. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ARRAY_LEN(array) (sizeof(array) / sizeof((array)[0]))

/* Bytes that someone else owns, with no terminator. An absent value has a null `ptr`. */
struct view {
    const char *ptr;
    size_t len;
};

/* The two arguments of a "%.*s". */
#define VIEW_ARG(view) (int)(view).len, (view).ptr

/* A null `text` gives the absent view. */
struct view view_of(const char *text);
struct view view_skip(struct view view, size_t count);
/* Drops spaces, tabs and line ends from both sides. */
struct view view_trim(struct view view);
/* Drops a leading UTF-8 byte-order mark. */
struct view view_skip_bom(struct view view);

bool view_equal(struct view a, struct view b);
bool view_is(struct view view, const char *text);
bool view_is_nocase(struct view view, const char *text);
bool view_starts_with(struct view view, const char *prefix);
bool view_contains(struct view view, char byte);
/* Whether every byte is one of `alphabet`; true of an empty view. */
bool view_only(struct view view, const char *alphabet);
/* Whether every byte is printable ASCII, which a space is. */
bool view_is_printable(struct view view);
/* Whether the bytes open like UTF-16 text, with or without a byte-order mark. */
bool view_is_utf16(struct view view);

/* Returns what precedes the first `separator` and leaves what follows in `rest`. Without a
 * separator it returns everything and makes `rest` absent. */
struct view view_split(struct view *rest, char separator);

/* Reads decimal digits and nothing else; false if there are none or they exceed INT64_MAX. */
bool view_to_int(struct view view, int64_t *value);

/* A terminated copy, which the caller frees; null when memory runs out. */
char *view_dup(struct view view);

/* Starts zeroed. A failed allocation sets `failed`, which sticks and turns later writes into
 * no-ops, so a run of writes is checked once. `data` is always terminated once it is set. */
struct buffer {
    char *data;
    size_t len;
    size_t capacity;
    bool failed;
};

/* Adds `len` bytes for the caller to fill; null on failure. */
char *buffer_extend(struct buffer *buffer, size_t len);
void buffer_add(struct buffer *buffer, struct view bytes);
void buffer_add_text(struct buffer *buffer, const char *text);
void buffer_printf(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void buffer_truncate(struct buffer *buffer, size_t len);
/* Valid until the next write. */
struct view buffer_view(const struct buffer *buffer);
/* Leaves the buffer empty and ready for use. */
void buffer_free(struct buffer *buffer);
