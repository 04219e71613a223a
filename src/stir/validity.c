#include "stirvault/validity.h"

bool validity_holds(struct validity validity, int64_t time)
{
    return validity.not_before <= time && time < validity.not_after;
}
