/* `replay`. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define REPLAY_USES_MAX 100

enum replay_mode {
    REPLAY_ENFORCE,
    REPLAY_COUNT, /* no verdict changes */
};

struct config_redis {
    const char *url;  /* it holds no password */
    const char *user; /* may be null */
    const char *host; /* an IPv6 address has no brackets */
    int64_t port;
    int64_t database;
};

struct config_replay {
    bool present;
    enum replay_mode mode;
    int64_t max_uses;
    int64_t memory_mb;
    struct config_redis *redis; /* a primary and its replicas, in any order */
    size_t redis_count;
    const char *password; /* may be null */
    const char *key;      /* of the digests that Redis is given; null if there is no secret */
    int64_t timeout_ms;
    int64_t redis_max_keys;
};
