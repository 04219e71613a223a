/* `verify`. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct config_verify {
    bool ignore_time;
    bool report_claims;
    const char *record_file; /* may be null */
    bool match_request_uri;
    int64_t div_freshness;
    bool require_shaken;
    const char **div_spcs; /* both are null for any */
    size_t div_spcs_count;
    const char **priority_spcs;
    size_t priority_spcs_count;
};
