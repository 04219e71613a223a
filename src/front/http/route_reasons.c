/* Sorts a response's Reason header fields into those to keep and those to remove. */
#include "handlers.h"

#include "service/reasons.h"

#include "stirvault/reason.h"

#define REASONS_MAX 64

static const json_t *read_list(struct exchange *exchange, const char *name, size_t limit)
{
    const json_t *list = json_object_get(exchange->document, name);
    bool ok = json_is_array(list) && json_array_size(list) <= limit;
    for (size_t i = 0; i < json_array_size(list); i++) {
        ok &= json_is_string(json_array_get(list, i));
    }
    struct error why;
    error_set(&why, "must be a list of up to %zu strings", limit);
    ok = (list || REFUSE(exchange, MISSING_PARAMETER, .variables = {name})) &&
         (ok || exchange_refuse_value(exchange, name, why.text));
    return ok ? list : NULL;
}

/* Each string may join several values. */
static bool check_count(struct exchange *exchange, const json_t *reasons)
{
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(reasons); i++) {
        for (struct view field = json_view(json_array_get(reasons, i)); field.len > 0; count++) {
            reason_take(&field);
        }
    }
    struct error why;
    error_set(&why, "more than the limit of %d values", REASONS_MAX);
    return count <= REASONS_MAX || exchange_refuse_value(exchange, "reasons", why.text);
}

void route_sip_reasons(struct exchange *exchange)
{
    const json_t *identities = exchange_parse_json(exchange)
                                   ? read_list(exchange, "identities", CALL_IDENTITIES_MAX)
                                   : NULL;
    const json_t *reasons = identities ? read_list(exchange, "reasons", REASONS_MAX) : NULL;
    if (!reasons || !check_count(exchange, reasons)) {
        return;
    }
    struct reasons response = {.identities_count = json_array_size(identities)};
    for (size_t i = 0; i < response.identities_count; i++) {
        response.identities[i] = json_view(json_array_get(identities, i));
    }
    json_t *keep = json_array();
    json_t *remove = json_array();
    for (size_t i = 0; i < json_array_size(reasons); i++) {
        for (struct view field = json_view(json_array_get(reasons, i)); field.len > 0;) {
            struct view reason = reason_take(&field);
            bool ours = reasons_claim(&response, &exchange->request, reason);
            json_array_append_new(ours ? remove : keep, json_text(reason));
        }
    }
    exchange_answer(exchange, 200, json_pack("{soso}", "keep", keep, "remove", remove));
}
