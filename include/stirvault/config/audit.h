/* `audit`. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct config_warehouse {
    const char *url; /* null if there is none; with no final slash */
    const char *node;
    const char *database;
    const char *user;
    const char *password_file; /* these two may be null */
    const char *tls_ca_file;
};

struct config_audit {
    const char *dir; /* both are in state-dir */
    const char *locks_dir;
    bool record_signatures;
    int64_t sync_ms;
    int64_t seal_seconds;
    int64_t rotate_kb;
    int64_t retention_days; /* 0 for ever */
    bool compress;
    struct key_list *seal_keys;
    struct config_warehouse warehouse;
};
