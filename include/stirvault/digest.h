/* SHA-256, from OpenSSL. */
#pragma once

#include "stirvault/bytes.h"

struct digest {
    uint8_t bytes[32];
};

/* False only if OpenSSL itself is broken or out of memory. */
bool digest_compute(struct view bytes, struct digest *digest);
bool digest_equal(const struct digest *a, const struct digest *b);
struct view digest_view(const struct digest *digest);
/* For qsort and bsearch, over anything that starts with a digest. */
int digest_compare(const void *a, const void *b);
