#include "stirvault/bytes.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct view view_of(const char *text)
{
    return (struct view){text, text ? strlen(text) : 0};
}

struct view view_skip(struct view view, size_t count)
{
    if (view.len == 0) {
        return view;
    }
    size_t skipped = count < view.len ? count : view.len;
    return (struct view){view.ptr + skipped, view.len - skipped};
}

static bool is_space(char byte)
{
    return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
}

struct view view_trim(struct view view)
{
    while (view.len > 0 && is_space(view.ptr[0])) {
        view.ptr++;
        view.len--;
    }
    while (view.len > 0 && is_space(view.ptr[view.len - 1])) {
        view.len--;
    }
    return view;
}

struct view view_skip_bom(struct view view)
{
    return view_starts_with(view, "\xEF\xBB\xBF") ? view_skip(view, 3) : view;
}

bool view_equal(struct view a, struct view b)
{
    return a.len == b.len && (a.len == 0 || memcmp(a.ptr, b.ptr, a.len) == 0);
}

bool view_is(struct view view, const char *text)
{
    return view_equal(view, view_of(text));
}

bool view_is_nocase(struct view view, const char *text)
{
    return view.len == strlen(text) &&
           (view.len == 0 || strncasecmp(view.ptr, text, view.len) == 0);
}

bool view_starts_with(struct view view, const char *prefix)
{
    size_t len = strlen(prefix);
    return view.len >= len && view_is((struct view){view.ptr, len}, prefix);
}

bool view_contains(struct view view, char byte)
{
    return view.len > 0 && memchr(view.ptr, byte, view.len) != NULL;
}

bool view_only(struct view view, const char *alphabet)
{
    for (size_t i = 0; i < view.len; i++) {
        if (view.ptr[i] == '\0' || !strchr(alphabet, view.ptr[i])) {
            return false;
        }
    }
    return true;
}

bool view_is_printable(struct view view)
{
    for (size_t i = 0; i < view.len; i++) {
        if (view.ptr[i] < ' ' || view.ptr[i] > '~') {
            return false;
        }
    }
    return true;
}

bool view_is_utf16(struct view view)
{
    if (view_starts_with(view, "\xFF\xFE") || view_starts_with(view, "\xFE\xFF")) {
        return true;
    }
    if (view.len < 4) {
        return false;
    }
    const char *at = view.ptr;
    return (at[0] && !at[1] && at[2] && !at[3]) || (!at[0] && at[1] && !at[2] && at[3]);
}

struct view view_split(struct view *rest, char separator)
{
    struct view head = *rest;
    const char *found = head.len > 0 ? memchr(head.ptr, separator, head.len) : NULL;
    if (!found) {
        *rest = (struct view){0};
        return head;
    }
    head.len = (size_t)(found - head.ptr);
    *rest = (struct view){found + 1, rest->len - head.len - 1};
    return head;
}

bool view_to_int(struct view view, int64_t *value)
{
    int64_t sum = 0;
    for (size_t i = 0; i < view.len; i++) {
        int digit = view.ptr[i] - '0';
        if (digit < 0 || digit > 9 || sum > (INT64_MAX - digit) / 10) {
            return false;
        }
        sum = sum * 10 + digit;
    }
    *value = sum;
    return view.len > 0;
}

char *view_dup(struct view view)
{
    char *copy = malloc(view.len + 1);
    if (!copy) {
        return NULL;
    }
    if (view.len > 0) {
        memcpy(copy, view.ptr, view.len);
    }
    copy[view.len] = '\0';
    return copy;
}

char *buffer_extend(struct buffer *buffer, size_t len)
{
    if (buffer->failed || len > SIZE_MAX / 4 - buffer->len) {
        buffer->failed = true;
        return NULL;
    }
    size_t needed = buffer->len + len + 1;
    if (!buffer->data || needed > buffer->capacity) {
        size_t capacity = buffer->capacity > 256 ? buffer->capacity * 2 : 512;
        capacity = capacity > needed ? capacity : needed;
        char *grown = realloc(buffer->data, capacity);
        if (!grown) {
            buffer->failed = true;
            return NULL;
        }
        buffer->data = grown;
        buffer->capacity = capacity;
    }
    char *added = buffer->data + buffer->len;
    buffer->len += len;
    buffer->data[buffer->len] = '\0';
    return added;
}

void buffer_add(struct buffer *buffer, struct view bytes)
{
    char *added = buffer_extend(buffer, bytes.len);
    if (added && bytes.len > 0) {
        memcpy(added, bytes.ptr, bytes.len);
    }
}

void buffer_add_text(struct buffer *buffer, const char *text)
{
    buffer_add(buffer, view_of(text));
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int len = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (len < 0) {
        buffer->failed = true;
        return;
    }
    buffer_add(buffer, (struct view){text, (size_t)len});
    free(text);
}

void buffer_truncate(struct buffer *buffer, size_t len)
{
    if (len < buffer->len) {
        buffer->len = len;
        buffer->data[len] = '\0';
    }
}

struct view buffer_view(const struct buffer *buffer)
{
    return (struct view){buffer->data ? buffer->data : "", buffer->len};
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}
