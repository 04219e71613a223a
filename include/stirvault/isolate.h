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
    int64_t extra_ms; /* for work that takes longer than connecting does */
};

/* The caller must have no other threads, and owns the result. Errors name the token. */
json_t *isolate(const struct token_task *task, struct error *error);

/* Records what a command has done, with its user, and releases `members`. What is done cannot be
 * undone, so a failure is only a warning. What a task does in a token is recorded unasked. */
void isolate_record(const struct config *config, const char *event, json_t *members);
