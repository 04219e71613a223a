/* `accept-delegates`: a customer's own PASSporT, signed under a delegate certificate (RFC 9060), as
 * proof of its right to a calling number. */
#pragma once

#include "judging.h"

struct delegate_proof {
    struct call
        call; /* borrows all from the request's, and has only the values that could prove it */
    struct judging judging;
};

/* Null if the call has no such value, or without memory. */
struct delegate_proof *delegate_proof_new(const struct call *call);
/* Accepts null. */
void delegate_proof_free(struct delegate_proof *proof);

enum judging_progress delegate_proof_run(struct delegate_proof *proof, struct request *request);
/* The x5u of a delegate whose PASSporT passed, borrowed from the call; else absent. Once only. */
struct view delegate_proof_conclude(struct delegate_proof *proof);
