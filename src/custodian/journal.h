/* A custodian's part of the audit log: its records, and a thread that syncs, seals and prunes.
 * Any thread may record. */
#pragma once

#include "gate.h"
#include "keyring.h"

#include "stirvault/audit.h"

struct journal;

/* A signing request, as its record will tell of it. Starts zeroed; free `members`. */
struct journal_entry {
    struct buffer members;
};

/* `changed` is called, from any thread, when the log stops or starts being writable. A log that
 * cannot be opened is tried again, like one that cannot be written. Null without memory. */
struct journal *journal_open(const struct charter *charter, void (*changed)(void *context),
                             void *context);

/* Starts the thread, which seals with a key of the keyring. */
bool journal_start(struct journal *journal, struct keyring *keyring);

/* Writes the last records and seals them. The pool must still run, and have no other work. */
void journal_finish(struct journal *journal);
void journal_free(struct journal *journal);

/* False, with the reason, while records cannot be written. */
bool journal_is_writable(struct journal *journal, struct error *error);

/* Fills in the members about the audit log. */
void journal_count(const struct journal *journal, struct custodian_counts *counts);

/* `admission` is null unless the request has passed the gate, and then its claims are left out. */
void journal_describe(struct journal_entry *entry, const struct frame *request,
                      const struct admission *admission);

/* Completes the entry with the job's signature. */
void journal_add_signature(struct journal_entry *entry, const struct pool_job *job);
/* Up to POOL_GROUP_MAX such entries. Their signatures may be released only if this returns true. */
bool journal_record_signatures(struct journal *journal, const struct journal_entry *const *entries,
                               size_t count, struct error *error);
void journal_record_failure(struct journal *journal, struct journal_entry *entry, const char *event,
                            const char *reason);

/* Releases `members`. */
void journal_record_event(struct journal *journal, const char *event, json_t *members);
