/* Reading the audit log, with no token and no PIN. Memory does not grow with the number of
 * signatures. docs/reference/audit-format.md has the format. */
#pragma once

#include "stirvault/audit.h"
#include "stirvault/audit_copy.h"
#include "stirvault/keys.h"

/* The raw value of a record's member, at any depth: a string without its quotes and still escaped,
 * or a number. Absent if there is none. It relies on records being written in compact form. */
struct view audit_member(struct view record, const char *name);

/* False unless the line is a record that matches its own hash. `event` is a view into it. */
bool audit_check_line(struct view line, struct audit_head *head, struct view *event);

/* A record's time as Unix time, or -1. */
int64_t audit_seconds(struct view time);

/* Calls `take` with each line of the chains of one kind, unchecked. A log that is not there has
 * none, and damage is passed over, but a file that cannot be opened is a failure. */
bool audit_read_kind(const char *directory, const char *kind,
                     void (*take)(struct view line, void *context), void *context,
                     struct error *error);

/* One place where a seal key is named. */
struct seal_key {
    EVP_PKEY *key; /* may be null, to tell only of the token */
    struct fingerprint fingerprint;
    const char *token; /* null if it was given for the log as a whole */
    bool is_audit_key;
    bool is_revoked;
};

struct audit_inquiry {
    const char *directory;         /* null to prove the log from `copy` alone */
    const struct audit_copy *copy; /* to hold the log against; may be null */
    const struct seal_key *keys;
    size_t keys_count;
    const char *service_log;  /* may be null */
    const char *sealers_dir;  /* may be null */
    bool sealers_are_its_own; /* if not, they may be later than the log, and give only keys */
    int64_t retention_days;   /* as configured, or 0 */
    int64_t max_unsealed;     /* records */
};

/* Whether there is no such directory, or it has no file of a log. */
bool audit_is_absent(const char *directory);

/* Checks the whole log: {"ok", "verdict", "records", "signatures", "unsealed", "chains",
 * "problems", "acknowledged", "notes"}, and with a copy, "copy": {"node", "alone"}. Null if the log
 * cannot be read at all, or the copy cannot be read through. */
json_t *audit_verify(const struct audit_inquiry *inquiry, struct error *error);

/* The damage in such a report, as the `problems` of an acknowledgement. The caller owns it. */
json_t *audit_describe_damage(const char *directory, const json_t *report, struct error *error);

/* What is null or empty is not asked for. Times are as records give them, and both count. */
struct audit_query {
    const char *origid;
    const char *number;
    const char *since;
    const char *until;
    bool read_all; /* even the files and blocks whose times rule them out */
    /* Gets each matching signature's record, oldest first, and may stop the search. `node` is
     * absent in a search of one log. */
    bool (*found)(struct view node, struct view record, void *context);
    void *context;
    int64_t retention_days;         /* the shortest that may have applied, or 0 */
    void (*note)(const char *text); /* gets each gap, and any other doubt */
};

/* Fails, after all that it can find, on damage, on a gap that could touch the period, or if there
 * is no log. */
bool audit_find(const char *directory, const struct audit_query *query, struct error *error);
