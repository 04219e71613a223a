/* A signing request's way from the front's link, through the gate, the token and the audit log, and
 * back. */
#pragma once

#include "journal.h"
#include "keyring.h"

struct desk {
    struct keyring *keyring;
    struct journal *journal;
    atomic_uint jobs; /* requests that are not answered yet */
};

/* Takes in what the front has sent, on the main thread. False once the link has ended. */
bool desk_read_link(struct desk *desk);
