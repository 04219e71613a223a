/* The steps that bring a paused pool back. They are the keeper's, and need every session idle. */
#pragma once

#include "pool_private.h"

/* In rising order of cost. Each ends with a test signature for every key that is to be used. */
enum recovery_step {
    STEP_PROBE, /* nothing is torn down: the token may only have been busy */
    STEP_SESSION,
    STEP_LOGIN,
    STEP_FIND_KEY,
    STEP_INITIALISE,
};

const char *recovery_step_name(enum recovery_step step);

/* Climbs from `*step` until one works, and leaves that one in `*step`. After a failure, some keys
 * may be usable all the same. */
enum outcome recovery_climb(struct pool *pool, enum recovery_step *step, struct error *error);

/* Looks up the keys that are not usable. With a borrowed session, it needs no pause. */
enum outcome recovery_find_keys(struct pool *pool, struct session session, struct error *error);

/* Opens one more session for the pool. It needs no pause. */
enum outcome recovery_add_session(struct pool *pool, struct error *error);

size_t recovery_count_usable(const struct pool *pool);
