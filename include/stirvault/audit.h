/* Writing the audit log. docs/reference/audit-format.md has the format. */
#pragma once

#include "stirvault/clock.h"
#include "stirvault/config/audit.h"
#include "stirvault/es256.h"
#include "stirvault/json.h"

#define AUDIT_VERSION 1
#define AUDIT_CHAIN_MAX 96
#define AUDIT_TIME_SIZE 25 /* as in 2026-01-02T03:04:05.678Z */
#define AUDIT_HASH_SIZE 65

/* The kinds of chain. A custodian's goes on with its token's name. */
#define AUDIT_KIND_CUSTODIAN "custodian-"
#define AUDIT_KIND_SUPERVISOR "supervisor"
#define AUDIT_KIND_COMMAND "command"

#define AUDIT_ACKNOWLEDGEMENT "damage-acknowledged"

/* One record, as others refer to it. Sequence numbers start at 1. */
struct audit_head {
    char chain[AUDIT_CHAIN_MAX];
    int64_t seq;
    char time[AUDIT_TIME_SIZE];
    char hash[AUDIT_HASH_SIZE];
};

/* A new {"chain", "seq", "time", "hash"}. */
json_t *audit_head_to_json(const struct audit_head *head);
bool audit_head_from_json(const json_t *object, struct audit_head *head);

/* A chain that this process alone appends to. Any thread may call. */
struct audit_writer;

/* Takes the first chain of those named KIND-1, KIND-2 and so on that no process holds, and goes on
 * from its last record. */
struct audit_writer *audit_open(const struct config_audit *settings, const char *kind,
                                struct error *error);
/* Syncs it first. Accepts null. */
void audit_close(struct audit_writer *writer);

/* `members` is the JSON text of the event's own members, each with a comma before it. Once this
 * returns true, the record outlives the process. A failure leaves no part of it behind. */
bool audit_append(struct audit_writer *writer, const char *event, struct view members,
                  struct error *error);
/* The same for several records of one event and one time, in one write: all of them, or none. */
bool audit_append_all(struct audit_writer *writer, const char *event, const struct view *members,
                      size_t count, struct error *error);
/* One record from an object, which it releases. */
bool audit_append_json(struct audit_writer *writer, const char *event, json_t *members,
                       struct error *error);

struct audit_head audit_head(struct audit_writer *writer);

/* Makes the records so far outlive a power cut, puts the file back if someone has taken it away,
 * and starts a new one if that is due. */
bool audit_sync(struct audit_writer *writer, struct error *error);

/* Opens, appends, syncs and closes: for writers that have something to say only now and then. */
bool audit_record(const struct config_audit *settings, const char *kind, const char *event,
                  json_t *members, struct error *error);

/* The last record of any chain, from disk. Its `seq` is 0 if there is none. */
bool audit_read_head(const struct config_audit *settings, const char *chain,
                     struct audit_head *head, struct error *error);

/* The last record of every chain but that one, as it is on disk for good. */
json_t *audit_gather_heads(const struct config_audit *settings, const char *own_chain);

/* What a seal's key signs. No PASSporT has it, as it starts with no base64url header. */
bool audit_seal_text(const json_t *heads, const char *signed_at, struct buffer *text);

/* Appends and syncs a seal, and puts it in the service log. `heads` starts with the writer's own.
 */
bool audit_append_seal(struct audit_writer *writer, json_t *heads, const char *signed_at,
                       const struct public_half *key, const struct signature *signature,
                       struct error *error);

/* The time, as records give it, before which they have expired by now. */
struct timestamp audit_cutoff(int64_t retention_days);

/* What retention would leave gone, as {CHAIN: SEQ}: the last record of the files that hold only
 * records from before the cut-off, or that have gone already. With a warehouse, they must have been
 * shipped. Null if it would delete nothing. */
json_t *audit_plan_prune(const struct config_audit *settings, const char *cutoff);
/* Deletes those files. Sealed `prune` records must have announced the plan. */
bool audit_prune(const struct config_audit *settings, const json_t *plan, struct error *error);
