#include "stirvault/call.h"

#include "claims.h"
#include "field.h"

bool call_add_identities(struct call *call, struct view field, struct error *error)
{
    do {
        if (call->identities_count == CALL_IDENTITIES_MAX) {
            return FAIL(error, "more than the limit of %d Identity values", CALL_IDENTITIES_MAX);
        }
        call->identities[call->identities_count++] = field_take(&field, ',', NULL);
    } while (view_trim(field).len > 0);
    return true;
}

void call_add_priorities(struct call *call, struct view field)
{
    struct error error;
    do {
        call->has_bad_priority |=
            !priorities_add(&call->priorities, field_take(&field, ',', NULL), &error);
    } while (field.ptr);
}

void call_free(struct call *call)
{
    parties_free(&call->to);
    json_decref(call->mky);
    json_decref(call->priorities);
}
