/* Runs a command's work on a token in a process of its own. A module that hangs or crashes then
 * costs a clear error, and no two uses of Cryptoki ever share a process. */
#pragma once

#include "stirvault/config.h"
#include "stirvault/json.h"

struct token_task {
    const struct config *config;
    const struct config_token *token;
    /* Returns a result, or null and an error. It runs in the other process. */
    json_t *(*run)(const struct token_task *task, struct error *error);
    const void *argument;
    int64_t extra_ms; /* for work that goes on for longer than one call may */

    /* For every task that signs with a key, or makes or deletes one; it then needs `config`. */
    const char *action; /* as the audit log names it */
    json_t *subject;    /* more members for the records, such as "label" and "key"; may be null */
    bool changes_key;   /* it makes or deletes the key of the subject's "uri", or else "label" */
};

/* The caller must have no other threads, and owns the result. Errors name the token.
 *
 * A task with an action runs only once `key-intent` is on disk, and `key-outcome` follows. If that
 * cannot be written, what was signed is withheld. Where a crash or a kill cuts a change short, this
 * call or the next on that token looks for the key, and records what it finds. After a crash the
 * error says that too. */
json_t *isolate(const struct token_task *task, struct error *error);

/* Records what a command is about to do, and releases `members`. After a failure it must not. */
bool isolate_announce(const struct config *config, const char *event, json_t *members,
                      struct error *error);

/* Records what a command has done, with its user, and releases `members`. What is done cannot be
 * undone, so a failure is only a warning. What a task does in a token is recorded unasked. */
void isolate_record(const struct config *config, const char *event, json_t *members);
