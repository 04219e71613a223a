/* `sip`. */
#pragma once

#include "stirvault/sip.h"

enum sip_action {
    SIP_CONTINUE,
    SIP_REJECT,
};

enum sip_ppi {
    PPI_COMPACT,
    PPI_FULL,
};

/* How a verified level goes downstream. */
enum marks {
    MARKS_UNSET,
    MARKS_NONE,
    MARKS_P_HEADERS,
    MARKS_3GPP,
    MARKS_SUFFIX,
};

struct config_sip {
    enum sip_caller identity;
    enum sip_action on_failure;
    bool require_identity;
    enum sip_ppi ppi;
    enum marks marks;
    const char **emergency_numbers; /* null for the usual ones */
    size_t emergency_numbers_count;
};
