/* The audit records around a task that signs with a key, or makes or deletes one. */
#pragma once

#include "stirvault/isolate.h"

#include <limits.h>

/* An operation that is in the log, and has no outcome there yet. One that changes a token also has
 * a note among the locks, which its command holds, so that a note left by a kill can be told from
 * one in use. */
struct intent {
    const struct config *config;
    json_t *members; /* what both records have */
    int note;        /* or -1 */
    char note_path[PATH_MAX];
};

/* Records `key-intent`. After a failure there is nothing to close. */
bool intent_open(struct intent *intent, const struct token_task *task, struct error *error);

/* Records `key-outcome` with `members`, which it releases, and drops the note. */
bool intent_conclude(const struct intent *intent, json_t *members, struct error *error);

/* A note that was not concluded stays for a later command. */
void intent_close(struct intent *intent);

/* Calls `settle` with each intent on the task's token whose command has gone. */
void intent_visit_abandoned(const struct token_task *task,
                            void (*settle)(const struct token_task *, const struct intent *));

/* For a process that leaves root: the log must still name who gave the command. */
void intent_remember_root(void);
