/* One of `clients`. Its numbers-file is for roster.h to read. */
#pragma once

#include "stirvault/config/api.h"
#include "stirvault/config/limits.h"
#include "stirvault/config/redirect.h"
#include "stirvault/config/sip.h"

enum signed_calls {
    SIGNED_CALLS_SIGN,
    SIGNED_CALLS_SKIP,
};

/* How a client is known, and how it is served. */
struct client_access {
    struct address_range *addresses; /* each condition counts only if it is given */
    size_t addresses_count;
    bool has_bearer;
    struct digest bearer;
    const char *certificate_name;
    const char *trunk;
    bool may_verify;
    int64_t rate_limit; /* 0 for none */
    int64_t rate_burst;
    enum dialect dialect;
    bool has_plan;
    struct dial_plan plan;
    char unlisted_attest; /* the ceiling for a caller outside its numbers; 0 allows none */
    bool lowers_attest;
    bool accepts_delegates;
    enum signed_calls signed_calls;
    enum marks marks;
    struct redirect_form redirect;
};

struct config_client {
    const char *name;
    struct client_access access;
    const char *credential; /* not null if it may sign */
    struct config_limits limits;
};
