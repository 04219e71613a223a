/* One call's use of one PASSporT. */
#pragma once

#include "stirvault/digest.h"

/* The calls that are remembered for one PASSporT, here and in Redis. Any more all rank one above.
 */
#define USE_CALLS_MAX 128

struct use {
    struct digest passport; /* of what was signed */
    struct digest call;     /* of its Call-ID or request id */
    int64_t iat;

    unsigned rank;   /* 1 for the first call that presented the PASSporT, and so on */
    bool is_settled; /* the rank is final, and the call gets it again whenever it comes back */
};
