/* Ranks the calls that present one PASSporT: by what this node has seen and, while Redis answers,
 * by what all nodes have. It lasts as long as the process, and any thread may call it. */
#pragma once

#include "courier.h"
#include "table.h"

#include "stirvault/config.h"
#include "stirvault/json.h"

#define REPLAY_BANDS 10

/* Starts zeroed, with its mutex initialised. It is all its own. */
struct replay {
    _Atomic(struct courier *) courier; /* these two from the first configuration with a Redis */
    struct finder *finder;

    pthread_mutex_t mutex; /* guards the rest */
    struct use_table table;
    uint64_t bands[REPLAY_BANDS];
    uint64_t excess;
    uint64_t alone;
    int64_t quiet_until_ms;
};

/* One call's uses. The caller fills in the first four members, and zeroes the rest. */
struct replay_call {
    const struct config *config;
    bool is_for_redis; /* so that it is a fault if the node counts it alone */
    struct use uses[CALL_IDENTITIES_MAX];
    size_t count;

    struct shared_use shared[CALL_IDENTITIES_MAX]; /* for those not settled, in their order */
    struct errand errand;
};

/* Gets what the configuration needs, and changes nothing for calls. One thread at a time. */
bool replay_prepare(struct replay *replay, const struct config *config, struct error *error);
/* After that, once the configuration is certain to be used. Counts are kept, unless it has no
 * `replay`. */
void replay_configure(struct replay *replay, struct config *config);

/* Whether Redis is configured, and answered when it was last asked. */
bool replay_is_shared(struct replay *replay, const struct config *config);

/* Notes the uses on this node. With a `done` it also asks Redis, and is true if that has begun:
 * `done` then follows within `replay.timeout-ms`, on another thread. */
bool replay_begin(struct replay *replay, struct replay_call *call, void (*done)(void *context),
                  void *context);
/* After that: settles each use's rank. Returns a bit for each that is beyond `max-uses`. */
unsigned replay_finish(struct replay *replay, struct replay_call *call);

/* A new object for the status; null without memory. */
json_t *replay_describe(struct replay *replay, const struct config_replay *settings);
