/* Reads lines, from one file or from all of a chain's, through a buffer of fixed size. */
#pragma once

#include "files.h"
#include "span.h"

/* Set `directory` and `chain`, or else `fd` and `path`; -1 in `fd` otherwise, and zero the rest. */
struct cursor {
    const char *directory;
    struct audit_files chain;
    size_t opened; /* how many of the chain's files */
    int fd;
    struct audit_path path;
    /* Optional. Lines from other times may then be left out, where a compressed file allows it. */
    struct period wanted;
    /* Optional: whether to open the chain's file at `index`. */
    bool (*takes_file)(const struct cursor *cursor, size_t index);

    size_t line_number; /* in that file */
    bool unfinished;    /* the line has no end: it is the last of its file, or far too long */
    bool failed;
    bool met_damage; /* the failure lies in the file, and not in our access to it */
    struct error error;

    char *buffer;
    struct view unread;
    struct unpacker *unpacker; /* while the file is a compressed one */
    struct view unpacked;      /* what it has given, and the buffer has not yet taken */
};

/* The line has no line end, and lasts until the next call. False at the end, or if `failed`. */
bool cursor_next(struct cursor *cursor, struct view *line);

/* The same, but it goes on with the next file after one that is damaged. */
bool cursor_next_past_damage(struct cursor *cursor, struct view *line);

/* After a failure, such as a damaged compressed file: lets it go on with the chain's next file. */
void cursor_pass_failure(struct cursor *cursor);

/* Whether the line is what a crash, or a write under way, leaves at the very end of a chain: part
 * of a record, and then any number of zeros, of which the line may hold only some. */
bool cursor_is_at_torn_end(const struct cursor *cursor, struct view line);

void cursor_close(struct cursor *cursor);
