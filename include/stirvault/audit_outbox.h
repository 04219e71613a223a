/* The files that `audit ship` sends, and their lines: the audit log, and the records of
 * verifications. They may be written, renamed, compressed and pruned meanwhile. */
#pragma once

#include "stirvault/audit_shipped.h"

struct outbox_file {
    const char *directory;
    char name[NAME_MAX + 1];
    /* A file of verifications is a chain of its own, named by the hash of its first line, so that
     * renaming it changes nothing. The name is empty if it could not be read. */
    char chain[AUDIT_CHAIN_MAX];
    int64_t first_seq;
    bool is_audit;
    bool is_open; /* someone may be in the middle of writing its last line */
};

/* Both append to an array of struct outbox_file, which borrows `directory`. The second takes the
 * file `name`, and those whose names go on from that with '.' or '-' and that hold plain text. */
bool outbox_list_audit(const char *directory, struct buffer *files, struct error *error);
bool outbox_list_verifications(const char *directory, const char *name, struct buffer *files,
                               struct error *error);

struct state_path outbox_path(const struct outbox_file *file);

/* A sound audit record has its own `seq` and `hash`. Any other line has the hash of all its bytes,
 * so that it never takes the place of a sound one, and the number that was due. */
struct outbox_line {
    struct view text; /* these last until the next line is read */
    struct view time;
    struct view event;
    int64_t seq;
    char hash[AUDIT_HASH_SIZE];
    int64_t offset;
    bool is_damaged;
    bool is_too_long; /* it is damaged, and has nothing else */
    struct error damage;
};

enum outbox_result {
    OUTBOX_OK,
    OUTBOX_END,
    OUTBOX_CHANGED, /* it has gone or changed under the reader; list the files again */
    OUTBOX_FAILED,
};

struct outbox_reader;

/* Reads on after `*mark` if the file still has that line there. If not, it empties the mark and
 * reads from the start. Close `*reader` whatever the result. */
enum outbox_result outbox_open(const struct outbox_file *file, struct shipped_mark *mark,
                               struct outbox_reader **reader, struct error *error);
enum outbox_result outbox_next(struct outbox_reader *reader, struct outbox_line *line,
                               struct error *error);
/* OUTBOX_OK if what has been read is of the chain that was listed. It is not if the file has been
 * emptied in place and written anew. */
enum outbox_result outbox_check(const struct outbox_reader *reader, struct error *error);
/* Makes what has been read outlive a power cut, after which its numbers would be used again. */
void outbox_sync(const struct outbox_reader *reader);
/* The file's size when it was opened. */
int64_t outbox_size(const struct outbox_reader *reader);
/* Accepts null. */
void outbox_close(struct outbox_reader *reader);
