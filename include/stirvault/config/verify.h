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
    const char **brand_spcs; /* null for any */
    size_t brand_spcs_count;
    const char **brand_partner_spcs;
    size_t brand_partner_spcs_count;
    struct {
        const char **spcs; /* null for any */
        size_t spcs_count;
    } signers[PASSPORT_TYPE_COUNT];
};
