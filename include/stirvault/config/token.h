/* One of `tokens`. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CONFIG_SESSIONS_MAX 256

/* A value that only a later stage can judge, with "FILE:LINE: KEY" for that stage's errors. */
struct config_text {
    const char *text;
    const char *place;
};

struct config_variable {
    const char *name;
    const char *value;
};

struct config_token {
    const char *name;
    const char *module;
    const char *init_string;
    struct config_variable *environment;
    size_t environment_count;
    struct config_text uri;
    const char *pin_file;
    const char *pin_credential;
    int64_t sessions;
    int64_t processes;
    int64_t timeout_ms;
    int64_t setup_timeout_ms;
    int64_t probe_interval_ms;
    bool check_signatures;

    /* The key for seals; its `text` is null if there is none. */
    struct config_text audit_key;
    struct key_list *audit_public_keys;
    const char *problem; /* with that file, which refuses this token and no other; or null */
};
