/* Tells the front and the supervisor how the token and its keys are. It is the main thread's. */
#pragma once

#include "journal.h"
#include "keyring.h"

struct report {
    struct keyring *keyring;
    struct journal *journal;
    bool leaving;

    /* What each has been told; these start zeroed. */
    struct told_state {
        enum state_code code;
        size_t sessions;
        struct error problem;
    } told[LISTENER_COUNT];
    struct custodian_counts counts;
};

/* Sends what has changed, as far as there is room. False if the supervisor has not got it all. */
bool report_news(struct report *report);
