/* Reads a copy of the log one sequence number at a time, whatever the copy holds under each. */
#pragma once

#include "cursor.h"

#include "stirvault/audit_copy.h"

/* All that the copy holds under one number. */
struct copy_entry {
    int64_t seq;       /* 0 at the end */
    struct view line;  /* the one that fits best; it lasts until the next call */
    const char *fault; /* of that line, as audit_copied has it */
    const char *others_fault;
    bool is_forked; /* there are several with no fault */
    bool follows;   /* the line goes on from that of the number before, or there was none */
};

/* Starts zeroed but for `copy`. A failure sticks, and ends every reading. */
struct copy_reader {
    const struct audit_copy *copy;
    bool failed;
    struct error error;
    struct copy_entry entry;

    struct audit_copied ahead;
    struct buffer line;
    struct audit_head last;
};

/* Begins to read those records of a chain; `entry` is then empty. */
void copy_reader_seek(struct copy_reader *reader, const char *chain, int64_t first, int64_t last);
/* The number of the entry that comes next, or 0. */
int64_t copy_reader_peek(const struct copy_reader *reader);
/* Moves `entry` on, and is false at the end. A line equal to `wanted`, if there is one, fits best.
 */
bool copy_reader_next(struct copy_reader *reader, struct view wanted);
void copy_reader_close(struct copy_reader *reader);

/* The copy's files, as if they were listed from a directory. Free them after a failure too. */
bool copy_reader_list(const struct copy_reader *reader, struct audit_files *list,
                      struct error *error);
/* cursor_next, over files of that list; or with a null `reader`, over those on disk. Only one
 * cursor at a time can read a copy. */
bool copy_reader_line(struct copy_reader *reader, struct cursor *cursor, struct view *line);
