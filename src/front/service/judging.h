/* Bringing a call's Identity values to a judgement, with the downloads and the count of replays
 * that this may wait for. */
#pragma once

#include "counting.h"

#include "stirvault/judgement.h"

/* Starts zeroed. */
struct judging {
    struct judgement judgement;

    /* Its own: */
    struct request *request;
    struct chain_waiter *waiters; /* one for each identity; `done` is set where it is used */
    atomic_size_t pending;
    bool is_counted;
    struct counting counting;
};

enum judging_progress {
    JUDGING_REFUSED,
    JUDGING_SUSPENDED, /* conclude it once the request is resumed */
    JUDGING_READY,     /* conclude it now */
};

/* The call must last as long as the judging. No download is waited for beyond `deadline_ms`. */
enum judging_progress judging_run(struct judging *judging, struct request *request,
                                  const struct call *call, int64_t deadline_ms);
/* May follow, once the judging is ready or resumed, to count the call across nodes. True if it has
 * suspended the request for that; it is false when called again. */
bool judging_share(struct judging *judging);
/* Once only. A call that was not shared is counted on this node alone. It logs each failure. */
const struct judgement *judging_conclude(struct judging *judging);
/* Not while the request is suspended. */
void judging_free(struct judging *judging);
