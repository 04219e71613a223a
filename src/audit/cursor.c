#include "cursor.h"

#include "unpack.h"

#include "stirvault/file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define BUFFER_SIZE ((size_t)2 * AUDIT_LINE_MAX)

static bool fail(struct cursor *cursor, bool is_damage, const char *why)
{
    cursor->failed = true;
    cursor->met_damage = is_damage;
    return FAIL(&cursor->error, "cannot read %.400s: %.90s", cursor->path.text, why);
}

static void close_file(struct cursor *cursor)
{
    unpack_close(cursor->unpacker);
    cursor->unpacker = NULL;
    cursor->unpacked = (struct view){0};
    file_close(&cursor->fd);
}

static bool open_next_file(struct cursor *cursor)
{
    while (cursor->opened < cursor->chain.count && cursor->takes_file &&
           !cursor->takes_file(cursor, cursor->opened)) {
        cursor->opened++;
    }
    if (cursor->opened == cursor->chain.count) {
        return false;
    }
    struct audit_file file = cursor->chain.files[cursor->opened++];
    cursor->fd = audit_file_open(cursor->directory, &file, 0);
    struct error why;
    bool ok = cursor->fd >= 0 || FAIL(&why, "%s", strerror(errno));
    cursor->path = audit_file_path(cursor->directory, &file);
    cursor->line_number = 0;
    if (ok && file.compressed) {
        cursor->unpacker = unpack_open(cursor->fd, &why);
        ok = cursor->unpacker != NULL;
    }
    return ok || fail(cursor, cursor->fd >= 0, why.text);
}

/* `*len` is the room, and then how much was read. */
static bool read_more(struct cursor *cursor, char *to, size_t *len)
{
    if (!cursor->unpacker) {
        ssize_t got = read(cursor->fd, to, *len);
        *len = got > 0 ? (size_t)got : 0;
        return got >= 0 || fail(cursor, errno == EIO, strerror(errno));
    }
    struct error why;
    if (cursor->unpacked.len == 0 && !unpack_next(cursor->unpacker, cursor->wanted,
                                                  &cursor->line_number, &cursor->unpacked, &why)) {
        return fail(cursor, true, why.text);
    }
    *len = cursor->unpacked.len < *len ? cursor->unpacked.len : *len;
    if (*len > 0) {
        memcpy(to, cursor->unpacked.ptr, *len);
        cursor->unpacked = view_skip(cursor->unpacked, *len);
    }
    return true;
}

/* Moves what is unread to the front, and reads on after it. It closes the file at its end. */
static bool refill(struct cursor *cursor)
{
    cursor->buffer = cursor->buffer ? cursor->buffer : malloc(BUFFER_SIZE);
    if (!cursor->buffer) {
        return fail(cursor, false, "out of memory");
    }
    size_t kept = cursor->unread.len;
    if (kept > 0) {
        memmove(cursor->buffer, cursor->unread.ptr, kept);
    }
    size_t len = BUFFER_SIZE - kept;
    bool ok = read_more(cursor, cursor->buffer + kept, &len);
    cursor->unread = (struct view){cursor->buffer, ok ? kept + len : 0};
    if (!ok || len == 0) {
        close_file(cursor);
    }
    return ok;
}

static bool is_all_zeros(struct view bytes)
{
    return bytes.ptr[0] == '\0' && memcmp(bytes.ptr, bytes.ptr + 1, bytes.len - 1) == 0;
}

bool cursor_next(struct cursor *cursor, struct view *line)
{
    for (;;) {
        struct view rest = cursor->unread;
        *line = view_split(&rest, '\n');
        cursor->unfinished = !rest.ptr;
        /* Zeros beyond a record's length are dropped, so that any run of them is one line. */
        if (!rest.ptr && line->len > AUDIT_LINE_MAX &&
            is_all_zeros(view_skip(*line, AUDIT_LINE_MAX))) {
            cursor->unread.len = line->len = AUDIT_LINE_MAX;
        }
        if (rest.ptr || line->len > AUDIT_LINE_MAX || (cursor->fd < 0 && line->len > 0)) {
            cursor->unread = rest;
            cursor->line_number++;
            return true;
        }
        if (cursor->failed || (cursor->fd < 0 && !open_next_file(cursor)) || !refill(cursor)) {
            return false;
        }
    }
}

bool cursor_next_past_damage(struct cursor *cursor, struct view *line)
{
    while (!cursor_next(cursor, line)) {
        if (!cursor->failed || !cursor->met_damage) {
            return false;
        }
        cursor_pass_failure(cursor);
    }
    return true;
}

void cursor_pass_failure(struct cursor *cursor)
{
    close_file(cursor);
    cursor->failed = false;
}

bool cursor_is_at_torn_end(const struct cursor *cursor, struct view line)
{
    return cursor->unfinished && cursor->fd < 0 && cursor->opened == cursor->chain.count &&
           line.len <= AUDIT_LINE_MAX;
}

void cursor_close(struct cursor *cursor)
{
    close_file(cursor);
    cursor->unread = (struct view){0};
    free(cursor->buffer);
    cursor->buffer = NULL;
}
