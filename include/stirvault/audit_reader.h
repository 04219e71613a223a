/* Reading the audit log, with no token and no PIN. Memory does not grow with the number of
 * signatures. docs/reference/audit.md has the format. */
#pragma once

#include "stirvault/audit.h"
#include "stirvault/keys.h"

/* The raw value of a record's member, at any depth: a string without its quotes and still escaped,
 * or a number. Absent if there is none. It relies on records being written in compact form. */
struct view audit_member(struct view record, const char *name);

/* Checks the whole log: {"ok", "records", "signatures", "unsealed", "chains", "problems", "notes"}.
 * `service_log` may be null. Null if the log cannot be read at all. */
json_t *audit_verify(const char *directory, const struct key_list *keys, const char *service_log,
                     struct error *error);

/* What is null or empty is not asked for. Times are as records give them, and both count. */
struct audit_query {
    const char *origid;
    const char *number;
    const char *since;
    const char *until;
    bool read_all; /* even the files and blocks whose times rule them out */
    /* Gets each matching signature's record, oldest first, and may stop the search. */
    bool (*found)(struct view record, void *context);
    void *context;
};

bool audit_find(const char *directory, const struct audit_query *query, struct error *error);
