/* One INVITE, from the service's first step to its final response. It is used by one thread at a
 * time, which need not be the same after it has waited. */
#pragma once

#include "hub.h"

#include "service/request.h"

struct invite;

/* Takes over a known peer's request and its identified arrival. Null if there is nothing to run,
 * as for a retransmission: both are then still the caller's. */
struct invite *invite_begin(struct hub *hub, const struct request *request,
                            const struct arrival *arrival, size_t message_len);

/* Answers and frees it, now or through invite_finish_next. It keeps no pointer into `message`. */
void invite_run(struct invite *invite, struct view message);

/* Answers one whose wait is over; false if there is none. */
bool invite_finish_next(struct hub *hub);
