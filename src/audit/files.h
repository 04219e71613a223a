/* The log's files: CHAIN.FIRST-SEQ.jsonl, all in one directory. */
#pragma once

#include "stirvault/audit.h"

#include <limits.h>

/* No record is longer, so a longer line is damage. */
#define AUDIT_LINE_MAX (128 * 1024)

struct audit_file {
    char chain[AUDIT_CHAIN_MAX];
    int64_t first_seq;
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

/* Free the list after a failure too. */
bool audit_files_list(const char *directory, struct audit_files *list, struct error *error);
void audit_files_free(struct audit_files *list);

/* The files of the chain that starts at `index`, as a view into the list. */
struct audit_files audit_files_of_chain(const struct audit_files *list, size_t index);
/* Likewise by name; empty if there is no such chain. */
struct audit_files audit_files_find(const struct audit_files *list, const char *chain);

/* Where a chain ends. */
struct audit_tail {
    struct audit_head head;
    struct audit_file file;
    off_t size; /* of that file's whole lines */
    off_t torn; /* bytes after them, of a record that was cut short */
};

/* `chain` must not be empty. With `sync`, what was read is on disk for good. */
bool audit_files_read_tail(const char *directory, struct audit_files chain, bool sync,
                           struct audit_tail *tail, struct error *error);
