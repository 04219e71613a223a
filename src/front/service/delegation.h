/* `accept-delegates`: a customer's own PASSporT, signed under a delegate certificate (RFC 9060), as
 * proof of its right to a calling number. */
#pragma once

#include "judging.h"

struct delegation {
    struct call
        call; /* borrows all from the request's, and has only the values that could prove it */
    struct judging judging;
};

/* Null if the call has no such value, or without memory. */
struct delegation *delegation_new(const struct call *call);
/* Accepts null. */
void delegation_free(struct delegation *delegation);

enum judging_progress delegation_run(struct delegation *delegation, struct request *request);
/* The x5u of a delegate whose PASSporT passed, borrowed from the call; else absent. Once only. */
struct view delegation_conclude(struct delegation *delegation);
