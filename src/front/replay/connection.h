/* One connection to Redis, and the one operation that is asked of it. It has at most one question
 * open, and is closed rather than asked again if that gets no answer, so no answer can be taken for
 * another's. One thread uses it at a time, and none that is an event loop. */
#pragma once

#include "use.h"

#include "stirvault/config/replay.h"
#include "stirvault/error.h"

/* A use as Redis knows it. */
struct shared_use {
    uint8_t passport[16];
    uint8_t call[8];
    int64_t seconds; /* to keep it for */

    unsigned rank;  /* the answer; 0 without one */
    bool was_known; /* Redis had the call already */
};

/* False only if OpenSSL fails. `key` may be null. */
bool shared_use_make(struct shared_use *shared, const struct use *use, const char *key,
                     int64_t seconds);

struct redis;

/* Connects to a numeric address and logs in. Null on failure. No error quotes the password. */
struct redis *redis_open(const char *address, const struct config_redis *server,
                         const struct config_replay *settings, struct error *error);
/* Takes null. */
void redis_close(struct redis *connection);

/* A question is any number of uses, which Redis counts in one atomic step. */
void redis_add(struct redis *connection, const struct shared_use *use);
/* Sends those that were added, and waits until `deadline_ms` at most. False if the answer has not
 * come: the caller may then wait longer, with redis_await, and otherwise closes the connection. */
bool redis_ask(struct redis *connection, int64_t deadline_ms, struct error *error);
bool redis_await(struct redis *connection, int64_t deadline_ms, struct error *error);
/* After an answer: fills in each use, in the order in which they were added. */
void redis_take(struct redis *connection, struct shared_use *use);

/* Whether it counts a use within the time-out, as a replica or a full server does not. */
bool redis_probe(struct redis *connection, struct error *error);
/* `replay.timeout-ms`, as it was opened with. */
int64_t redis_timeout_ms(const struct redis *connection);
