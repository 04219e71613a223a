/* Counting a call against the PASSporTs that it has presented, and failing those that too many
 * calls have. */
#pragma once

#include "request.h"

#include "stirvault/judgement.h"

/* Starts zeroed. */
struct counting {
    struct replay_call *call;             /* null if there is nothing to count */
    uint8_t indexes[CALL_IDENTITIES_MAX]; /* of each use's Identity value */
};

/* The end of a request's time, which earlier waits must leave for `counting_begin`. */
int64_t counting_reserve_ms(const struct config *config);

/* Takes the values that have passed in a concluded judgement. True if it has suspended the request,
 * to wait for Redis, which it does only if it `may_wait`. It never refuses. */
bool counting_begin(struct counting *counting, struct request *request,
                    const struct judgement *judgement, bool may_wait);
/* After that, and any resumption. */
void counting_finish(struct counting *counting, const struct request *request,
                     struct judgement *judgement);
/* Not while the request is suspended. */
void counting_free(struct counting *counting);
