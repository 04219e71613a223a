/* `verify`. */
#pragma once

#include "stirvault/passport_kind.h"

struct config_verify {
    bool ignore_time;
    bool report_claims;
    const char *record_file; /* may be null */
    bool match_request_uri;
    int64_t div_freshness;
    bool require_shaken;
    struct {
        const char **spcs; /* null for any */
        size_t spcs_count;
    } signers[PASSPORT_TYPE_COUNT];
};
