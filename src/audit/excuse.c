/* What the `prune` records account for. */
#include "proof.h"

#include <string.h>

/* Of a chain's excuses, two are worth keeping: the one that reaches furthest, and the latest. */
void proof_add_excuse(json_t *excuses, const char *chain, int64_t through, json_t *before)
{
    if (!view_starts_with(view_of(chain), AUDIT_KIND_CUSTODIAN) || !json_is_string(before)) {
        return;
    }
    json_t *excuse = json_pack("{sIsO}", "through", (json_int_t)through, "before", before);
    json_t *kept = json_object_get(excuses, chain);
    if (!kept) {
        json_object_set_new(excuses, chain, json_pack("[OO]", excuse, excuse));
    }
    if (kept && through >= json_number_member(json_array_get(kept, 0), "through")) {
        json_array_set(kept, 0, excuse);
    }
    if (kept && strcmp(json_string_value(before),
                       json_member(json_array_get(kept, 1), "before").ptr) >= 0) {
        json_array_set(kept, 1, excuse);
    }
    json_decref(excuse);
}

bool proof_excuses(const json_t *excuses, const char *chain, int64_t seq, struct view time)
{
    const json_t *kept = json_object_get(excuses, chain);
    bool excused = false;
    for (size_t i = 0; time.len == AUDIT_TIME_SIZE - 1 && i < json_array_size(kept); i++) {
        const json_t *excuse = json_array_get(kept, i);
        excused |= seq <= json_number_member(excuse, "through") &&
                   strncmp(time.ptr, json_member(excuse, "before").ptr, time.len) < 0;
    }
    return excused;
}
