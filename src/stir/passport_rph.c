/* The PASSporT of a call's priority: RFC 8443, and RFC 9027 for emergency calls. */
#include "claims.h"

#include "stirvault/field.h"

#include <ctype.h>

#define PRIORITIES_MAX 16
#define PRIORITY_LEN_MAX 64
#define CALLBACK "psap-callback"
/* token-nodot of RFC 4412 section 3.1 */
#define TOKEN "abcdefghijklmnopqrstuvwxyz0123456789-!%*_+`'~"

/* In a call's notes: the priorities that it asks for, in lower case; whether any could not be read,
 * which nobody can assert and which spoils nothing else; and whether it is a callback. */
#define ASKED "priorities"
#define MALFORMED "malformed-priority"

/* Adds one "namespace.priority" to a list, which may be null at first. */
static bool priorities_add(json_t **priorities, struct view value, struct error *error)
{
    char lower[PRIORITY_LEN_MAX + 1] = "";
    for (size_t i = 0; i < value.len && i < PRIORITY_LEN_MAX; i++) {
        lower[i] = (char)tolower((unsigned char)value.ptr[i]);
    }
    struct view level = view_of(lower);
    bool whole = level.len == value.len;
    struct view space = view_split(&level, '.');
    if (!whole || space.len == 0 || level.len == 0 || !view_only(space, TOKEN) ||
        !view_only(level, TOKEN)) {
        return FAIL(error, "a priority must read NAMESPACE.LEVEL, such as ets.0");
    }
    if (json_array_size(*priorities) == PRIORITIES_MAX) {
        return FAIL(error, "more than the limit of %d priorities", PRIORITIES_MAX);
    }
    *priorities = *priorities ? *priorities : json_array();
    return json_has_text(*priorities, lower) ||
           json_array_append_new(*priorities, json_string(lower)) == 0 ||
           FAIL(error, "out of memory");
}

static bool read_resource_priority(struct call *call, struct view field)
{
    json_t *asked = json_incref(json_object_get(call->notes, ASKED));
    struct error ignored;
    bool is_malformed = false;
    do {
        is_malformed |= !priorities_add(&asked, field_take(&field, ',', NULL), &ignored);
    } while (field.ptr);
    return (!asked || call_note(call, ASKED, asked)) &&
           (!is_malformed || call_note(call, MALFORMED, json_true()));
}

static bool read_priority(struct call *call, struct view field)
{
    return field.ptr ? !view_is_nocase(field, CALLBACK) || call_note(call, CALLBACK, json_true())
                     : call_note(call, MALFORMED, json_true());
}

static bool claim_call(const struct call *call, json_t *claims, struct member_fault *fault)
{
    json_t *asked = json_object_get(call->notes, ASKED);
    fault->name = "Resource-Priority";
    if (json_object_get(call->notes, MALFORMED)) {
        return FAIL(&fault->detail, "must be up to %d values such as ets.0", PRIORITIES_MAX);
    }
    fault->missing = !asked;
    const char *sph = json_object_get(call->notes, CALLBACK) ? CALLBACK : NULL;
    json_t *own = json_pack("{s{sO} ss*}", "rph", "auth", asked, "sph", sph);
    return asked &&
           (json_object_update_new(claims, own) == 0 || FAIL(&fault->detail, "out of memory"));
}

static const json_t *asserted_by(const struct claims *claims)
{
    return json_object_get(json_object_get(claims->own, "rph"), "auth");
}

/* The level in the emergency namespace; absent if the priority is in another. */
static struct view emergency_level(const json_t *priority)
{
    struct view level = json_view(priority);
    return view_is(view_split(&level, '.'), "esnet") ? level : view_of(NULL);
}

static bool read_auth(const json_t *auth, json_t **priorities, struct error *error)
{
    for (size_t i = 0; i < json_array_size(auth); i++) {
        if (!priorities_add(priorities, json_view(json_array_get(auth, i)), error)) {
            return false;
        }
    }
    for (size_t i = 0; i < json_array_size(*priorities); i++) {
        struct view level = emergency_level(json_array_get(*priorities, i));
        if (level.ptr && (level.len != 1 || !view_only(level, "01234"))) {
            return FAIL(error, "the levels of esnet are 0 to 4");
        }
    }
    return *priorities ||
           FAIL(error, "must be an object whose 'auth' lists one or more priorities");
}

static bool read_rph(const json_t *value, struct reading *reading)
{
    json_t *priorities = NULL;
    bool ok = read_auth(json_object_get(value, "auth"), &priorities, reading->error) &&
              reading_keep(reading, "rph", json_pack("{sO}", "auth", priorities));
    json_decref(priorities);
    return ok;
}

static bool read_sph(const json_t *value, struct reading *reading)
{
    const json_t *asserted = asserted_by(reading->claims);
    bool is_emergency = false;
    for (size_t i = 0; i < json_array_size(asserted); i++) {
        is_emergency |= emergency_level(json_array_get(asserted, i)).ptr != NULL;
    }
    return view_is(json_view(value), CALLBACK) && is_emergency
               ? reading_keep(reading, "sph", json_string(CALLBACK))
               : FAIL(reading->error, "can only be " CALLBACK ", and only with an esnet priority");
}

static bool check_asked(const char *priority, const struct call *call, struct verdict *verdict)
{
    const json_t *asked = json_object_get(call->notes, ASKED);
    if (json_has_text(asked, priority)) {
        return true;
    }
    struct buffer list = {0};
    json_write(&list, asked);
    (void)REJECT(verdict, CAUSE_PRIORITY_MISMATCH,
                 "'rph' in the PASSporT payload has %s, and Resource-Priority has not: it %s%.300s",
                 priority,
                 asked                                     ? "has "
                 : json_object_get(call->notes, MALFORMED) ? "is malformed"
                                                           : "is absent",
                 asked ? buffer_view(&list).ptr : "");
    buffer_free(&list);
    return false;
}

static bool check(const struct claims *claims, const struct call *call, struct verdict *verdict)
{
    if (call->source == CALL_UNKNOWN) {
        return true;
    }
    const json_t *asserted = asserted_by(claims);
    for (size_t i = 0; i < json_array_size(asserted); i++) {
        if (!check_asked(json_string_value(json_array_get(asserted, i)), call, verdict)) {
            return false;
        }
    }
    return !json_object_get(claims->own, "sph") || json_object_get(call->notes, CALLBACK) ||
           REJECT(verdict, CAUSE_PRIORITY_MISMATCH,
                  "The PASSporT payload has 'sph', and Priority is not " CALLBACK);
}

static bool is_asserted(const struct tally *tally, const char *priority)
{
    bool found = false;
    for (size_t i = 0; i < tally->passed_count; i++) {
        found |= json_has_text(asserted_by(tally->passed[i]), priority);
    }
    return found;
}

/* Every priority that the call asks for must be asserted, or one could ride along with another. */
static const char *conclude(const struct call *call, const struct tally *tally)
{
    const json_t *asked = json_object_get(call->notes, ASKED);
    bool is_malformed = json_object_get(call->notes, MALFORMED) != NULL;
    if (tally->count == 0 || tally->is_unjudged) {
        return tally->count > 0 || asked || is_malformed ? "No-RPH-Validation" : NULL;
    }
    bool all = asked && !is_malformed;
    for (size_t i = 0; i < json_array_size(asked); i++) {
        all &= is_asserted(tally, json_string_value(json_array_get(asked, i)));
    }
    bool is_callback = false;
    for (size_t i = 0; i < tally->passed_count; i++) {
        is_callback |= json_object_get(tally->passed[i]->own, "sph") != NULL;
    }
    return !all          ? "RPH-Validation-Failed"
           : is_callback ? "ECB-RPH-Validation-Passed"
                         : "RPH-Validation-Passed";
}

static const struct claim RPH = {"rph", read_rph, .is_exclusive = true};
static const struct claim SPH = {"sph", read_sph, .optional = true, .is_exclusive = true};

const struct passport_kind KIND_RPH = {
    .name = "rph",
    .ppt = "rph",
    .claims = {&CLAIM_DEST, &CLAIM_IAT, &CLAIM_ORIG, &RPH, &SPH},
    .fields = {{"Resource-Priority", read_resource_priority}, {"Priority", read_priority}},
    .needs_spc = true,
    .privilege = "assert a priority",
    .signers_setting = "priority-spcs",
    /* Or whoever may divert a call could send its priority to a number of their choice. */
    .needs_privileged_links = true,
    .claim_call = claim_call,
    .check = check,
    .summary = {"verstatPriority", "verstat_priority", conclude},
};
