/* Writing the audit log. docs/reference/audit.md has the format. */
#pragma once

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

/* A chain that this process alone appends to. Any thread may call, but one at a time tends it. */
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
/* The same from an object, which it releases. */
bool audit_append_json(struct audit_writer *writer, const char *event, json_t *members,
                       struct error *error);

struct audit_head audit_head(struct audit_writer *writer);

/* Makes the records so far outlive a power cut, and starts a new file if one is due. */
bool audit_sync(struct audit_writer *writer, struct error *error);

/* Opens, appends, syncs and closes: for writers that have something to say only now and then. */
bool audit_record(const struct config_audit *settings, const char *kind, const char *event,
                  json_t *members, struct error *error);

/* The last record of any chain, from disk. Its `seq` is 0 if there is none. */
bool audit_read_head(const struct config_audit *settings, const char *chain,
                     struct audit_head *head, struct error *error);

/* What a seal vouches for: the writer's own last record, and then that of every other chain. */
json_t *audit_gather_heads(struct audit_writer *writer);

/* The digest that a seal's key signs. No PASSporT has it, as it starts with no base64url header. */
bool audit_seal_digest(const json_t *heads, const char *signed_at, struct digest *digest);

/* Whether any file has only records from before the cut-off, a time as records give it. */
bool audit_has_expired_files(const struct config_audit *settings, const char *cutoff);
/* Deletes those files. A sealed `prune` record must have announced the cut-off. */
bool audit_prune(const struct config_audit *settings, const char *cutoff, struct error *error);
