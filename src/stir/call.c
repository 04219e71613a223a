#include "stirvault/call.h"

#include "stirvault/field.h"

#include <stdlib.h>
#include <string.h>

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

bool call_doubt(struct call *call, enum call_part part, const char *why)
{
    call->doubts[part] = call->doubts[part] ? call->doubts[part] : strdup(why);
    return call->doubts[part] != NULL;
}

bool party_is_emergency(const struct party *party, const struct dial_plan *plan,
                        struct emergency_numbers numbers)
{
    struct view uri = view_of(party->uri);
    bool found = view_is(uri, "urn:service:sos") || view_starts_with(uri, "urn:service:sos.");
    for (size_t i = 0; i < numbers.count; i++) {
        found |= dial_plan_spells(plan, &party->tn, numbers.codes[i]);
    }
    return found;
}

void call_free(struct call *call)
{
    for (size_t i = 0; i < CALL_PARTS; i++) {
        free(call->doubts[i]);
    }
    parties_free(&call->to);
    json_decref(call->mky);
    json_decref(call->notes);
}
