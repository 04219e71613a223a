/* What a client or a credential may sign, as the file gives it. */
#pragma once

#include "stirvault/policy.h"

struct config_limits {
    struct policy policy;     /* its `numbers` are only those that the file itself lists */
    const char *numbers_file; /* may be null */
};
