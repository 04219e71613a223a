/* The signer's decisions: which job goes to which link, and when a job is over. The caller holds
 * the signer's lock, and afterwards calls `done` for the jobs that were moved to `finished`. */
#pragma once

#include "link.h"

struct dispatch {
    struct list links;
    struct list lanes;
    struct list finished;
    struct list graves; /* see census.h */
};

void dispatch_submit(struct dispatch *dispatch, struct sign_job *job, size_t queue_limit);

/* Takes in a frame from a link. */
void dispatch_frame(struct dispatch *dispatch, struct link *link, const struct frame *frame);

/* Closes a link, and gives its jobs another chance. A later tick frees it. */
void dispatch_close(struct dispatch *dispatch, struct link *link);

/* Ends the attempts and jobs whose time is up. */
void dispatch_tick(struct dispatch *dispatch);

/* Sends waiting jobs while there are free sessions. It follows each of the calls above. */
void dispatch_pump(struct dispatch *dispatch);

bool dispatch_is_ready(const struct dispatch *dispatch, const struct sign_job *job,
                       struct error *error);

size_t dispatch_count_queued(const struct dispatch *dispatch, const struct credential *credential);
