#include "cursor.h"

#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool fail(struct cursor *cursor)
{
    cursor->failed = true;
    return FAIL(&cursor->error, "cannot read %.400s: %s", cursor->path.text, strerror(errno));
}

static bool open_next_file(struct cursor *cursor)
{
    if (cursor->opened == cursor->chain.count) {
        return false;
    }
    cursor->path = audit_file_path(cursor->directory, &cursor->chain.files[cursor->opened++]);
    cursor->line_number = 0;
    cursor->fd = open(cursor->path.text, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    return cursor->fd >= 0 || fail(cursor);
}

/* Moves what is unread to the front, and reads on after it. It closes the file at its end. */
static bool refill(struct cursor *cursor)
{
    cursor->buffer = cursor->buffer ? cursor->buffer : malloc(2 * AUDIT_LINE_MAX);
    if (!cursor->buffer) {
        return fail(cursor);
    }
    size_t kept = cursor->unread.len;
    if (kept > 0) {
        memmove(cursor->buffer, cursor->unread.ptr, kept);
    }
    ssize_t len = read(cursor->fd, cursor->buffer + kept, 2 * AUDIT_LINE_MAX - kept);
    cursor->unread = (struct view){cursor->buffer, kept + (len > 0 ? (size_t)len : 0)};
    if (len == 0) {
        file_close(&cursor->fd);
    }
    return len >= 0 || fail(cursor);
}

bool cursor_next(struct cursor *cursor, struct view *line)
{
    for (;;) {
        struct view rest = cursor->unread;
        *line = view_split(&rest, '\n');
        cursor->unfinished = !rest.ptr;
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

bool cursor_is_at_torn_end(const struct cursor *cursor, struct view line)
{
    return cursor->unfinished && cursor->fd < 0 && cursor->opened == cursor->chain.count &&
           line.len <= AUDIT_LINE_MAX;
}

void cursor_close(struct cursor *cursor)
{
    file_close(&cursor->fd);
    free(cursor->buffer);
    cursor->buffer = NULL;
}
