/* The log's files: CHAIN.FIRST-SEQ.jsonl, all in one directory. A closed one may be compressed,
 * and then has .zst after that. While both forms are there, the plain one counts. */
#pragma once

#include "stirvault/audit.h"

#include <limits.h>

/* No record is longer, so a longer line is damage. */
#define AUDIT_LINE_MAX (128 * 1024)

/* What a file is called while it is being compressed. */
#define AUDIT_DRAFT ".compressing"

/* What readers say of a log with no custodian's chain: any command begins one on a mount point. */
#define AUDIT_NO_CUSTODIAN \
    "no custodian has written to this log; if a server has run, is state-dir mounted?"

struct audit_file {
    char chain[AUDIT_CHAIN_MAX];
    int64_t first_seq;
    bool compressed;
};

/* Sorted by chain, and then in the order of their records. */
struct audit_files {
    struct audit_file *files;
    size_t count;
};

struct audit_path {
    char text[PATH_MAX];
};

struct audit_path audit_file_path(const char *directory, const struct audit_file *file);
/* False if that is not the name of a file of the log. */
bool audit_file_parse_name(const char *name, struct audit_file *file);

/* Opens it to read, with any further `flags`, and follows it if it was compressed since it was
 * listed: `file` is then changed to say so. -1 with errno set. */
int audit_file_open(const char *directory, struct audit_file *file, int flags);

/* The lock that is held, only for moments, while closed files are replaced or removed, or the clock
 * is judged. Close the descriptor to release it. -1 on failure. */
int audit_files_lock(const struct config_audit *settings, struct error *error);
/* Removes both forms, of which either may be absent. In a live log, hold the lock. */
bool audit_file_remove(const char *directory, const struct audit_file *file, struct error *error);

/* Each file is listed once. Free the list after a failure too. */
bool audit_files_list(const char *directory, struct audit_files *list, struct error *error);
void audit_files_free(struct audit_files *list);

/* The files of the chain that starts at `index`, as a view into the list. */
struct audit_files audit_files_of_chain(const struct audit_files *list, size_t index);
/* Likewise by name; empty if there is no such chain. */
struct audit_files audit_files_find(const struct audit_files *list, const char *chain);
bool audit_files_have_custodian(const struct audit_files *list);

/* Takes `*size`, that of a plain file, back over a torn tail: part of a record, and then any number
 * of zeros. It fails if what follows the last line end is too long for that. */
bool audit_file_drop_torn_tail(int fd, off_t *size, struct error *error);

/* Where a chain ends. Nothing can be added to a compressed file, so after one, `file` is the plain
 * file that would follow it, with a size of 0. */
struct audit_tail {
    struct audit_head head;
    struct audit_file file;
    off_t size; /* of that file's whole lines */
    off_t torn; /* bytes after them, of a torn tail */
};

/* `chain` must not be empty. With `sync`, what was read is on disk for good. */
bool audit_files_read_tail(const char *directory, struct audit_files chain, bool sync,
                           struct audit_tail *tail, struct error *error);
