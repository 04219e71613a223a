/* Bringing a call's Identity values to a judgement, with the downloads that this may wait for. */
#pragma once

#include "request.h"

#include "stirvault/judgement.h"

/* Starts zeroed. */
struct judging {
    struct judgement judgement;

    /* Its own: */
    struct request *request;
    struct chain_waiter *waiters; /* one for each identity; `done` is set where it is used */
    atomic_size_t pending;
};

enum judging_progress {
    JUDGING_REFUSED,
    JUDGING_SUSPENDED, /* conclude it once the request is resumed */
    JUDGING_READY,     /* conclude it now */
};

/* The call must last as long as the judging. No download is waited for beyond `deadline_ms`. */
enum judging_progress judging_run(struct judging *judging, struct request *request,
                                  const struct call *call, int64_t deadline_ms);
/* Once only. It logs each failure. */
const struct judgement *judging_conclude(struct judging *judging);
/* Not while the request is suspended. */
void judging_free(struct judging *judging);
