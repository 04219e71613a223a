/* Which Reason values of a response speak of our own PASSporTs: RFC 9410 section 7. */
#pragma once

#include "request.h"

/* One response's. Starts zeroed, with the Identity values that were added to its request. */
struct reasons {
    struct view identities[CALL_IDENTITIES_MAX];
    size_t identities_count;
    size_t claimed;
};

/* Whether the value names one of the identities, and so is to be removed from the response. Such a
 * value is counted and logged. */
bool reasons_claim(struct reasons *reasons, const struct request *request, struct view reason);
