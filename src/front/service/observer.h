/* What the service tells of its work, to whoever counts it. */
#pragma once

#include "attestation.h"

#include "stirvault/judgement.h"
#include "stirvault/roster.h"

enum operation {
    OPERATION_SIGNING,
    OPERATION_VERIFICATION,
    OPERATION_SIP_SIGNING,
    OPERATION_SIP_VERIFICATION,
    OPERATION_SIP_REASONS,
    OPERATION_REDIRECT_SIGNING,
    OPERATION_REDIRECT_VERIFICATION,
    OPERATION_NONE, /* a request for none of them */
    OPERATION_COUNT,
};

enum outcome {
    OUTCOME_OK,
    OUTCOME_BAD_REQUEST,
    OUTCOME_UNKNOWN_CLIENT,
    OUTCOME_NOT_PERMITTED,
    OUTCOME_RATE_LIMITED,
    OUTCOME_UNAVAILABLE,
    OUTCOME_ERROR,
    OUTCOME_COUNT,
};

/* Each is called on the request's own thread, must not wait, and keeps no pointer. */
struct observer {
    void *context;
    /* A request is being answered. `client` may be null. */
    void (*answered)(void *context, const struct client *client, enum operation operation,
                     enum outcome outcome, int64_t microseconds);
    void (*judged)(void *context, const struct judgement *judgement);
    /* A SHAKEN PASSporT has been signed. */
    void (*attested)(void *context, const struct client *client,
                     const struct attestation *attestation);
    /* A treatment rule has matched a call, and `action` has come of that. */
    void (*ruled)(void *context, const char *rule, const char *action);
    /* A Reason value with this code named one of our PASSporTs. */
    void (*rejected_downstream)(void *context, int code);
};
