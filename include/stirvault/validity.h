/* When a certificate, or a chain of them, may be used. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Unix times. As in OpenSSL, a certificate has expired once `not_after` has come. */
struct validity {
    int64_t not_before;
    int64_t not_after;
};

bool validity_holds(struct validity validity, int64_t time);
