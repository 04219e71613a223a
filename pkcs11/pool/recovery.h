/* The steps that bring a paused pool back. They are the keeper's, need every session idle, and are
 * called without the lock. */
#pragma once

#include "survey.h"

/* In rising order of cost. Each has worked once one key is proved. */
enum recovery_step {
    STEP_PROBE, /* nothing is torn down: the token may only have been busy */
    STEP_SESSION,
    STEP_LOGIN,
    STEP_FIND_KEY,
    STEP_INITIALISE,
};

const char *recovery_step_name(enum recovery_step step);

/* Climbs from `*step` until one works, and leaves that one in `*step`. */
enum outcome recovery_climb(struct pool *pool, struct survey *survey, enum recovery_step *step,
                            struct error *error);

/* Opens one more session for the pool. It needs no pause. */
enum outcome recovery_add_session(struct pool *pool, struct error *error);
