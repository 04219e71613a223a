/* The PASSporT of a call's priority: RFC 8443, and RFC 9027 for emergency calls. */
#include "claims.h"

#include <ctype.h>

#define PRIORITIES_MAX 16
#define PRIORITY_LEN_MAX 64
#define CALLBACK "psap-callback"
/* token-nodot of RFC 4412 section 3.1 */
#define TOKEN "abcdefghijklmnopqrstuvwxyz0123456789-!%*_+`'~"

bool priorities_add(json_t **priorities, struct view value, struct error *error)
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

/* The level in the emergency namespace; absent if the priority is in another. */
static struct view emergency_level(const json_t *priority)
{
    struct view level = json_view(priority);
    return view_is(view_split(&level, '.'), "esnet") ? level : view_of(NULL);
}

static bool read_rph(const json_t *value, struct reading *reading)
{
    const json_t *auth = json_object_get(value, "auth");
    json_t **priorities = &reading->claims->priorities;
    for (size_t i = 0; i < json_array_size(auth); i++) {
        if (!priorities_add(priorities, json_view(json_array_get(auth, i)), reading->error)) {
            return false;
        }
    }
    for (size_t i = 0; i < json_array_size(*priorities); i++) {
        struct view level = emergency_level(json_array_get(*priorities, i));
        if (level.ptr && (level.len != 1 || !view_only(level, "01234"))) {
            return FAIL(reading->error, "the levels of esnet are 0 to 4");
        }
    }
    return *priorities ||
           FAIL(reading->error, "must be an object whose 'auth' lists one or more priorities");
}

static void write_rph(struct buffer *out, const struct claims *claims)
{
    buffer_add_text(out, "{\"auth\":");
    json_write(out, claims->priorities);
    buffer_add_text(out, "}");
}

static bool read_sph(const json_t *value, struct reading *reading)
{
    struct claims *claims = reading->claims;
    for (size_t i = 0; i < json_array_size(claims->priorities); i++) {
        claims->is_callback |= emergency_level(json_array_get(claims->priorities, i)).ptr != NULL;
    }
    return (view_is(json_view(value), CALLBACK) && claims->is_callback) ||
           FAIL(reading->error, "can only be " CALLBACK ", and only with an esnet priority");
}

static void write_sph(struct buffer *out, const struct claims *claims)
{
    if (claims->is_callback) {
        json_write_text(out, view_of(CALLBACK));
    }
}

static bool check(const struct claims *claims, const struct call *call, struct verdict *verdict)
{
    if (call->source == CALL_UNKNOWN) {
        return true;
    }
    for (size_t i = 0; i < json_array_size(claims->priorities); i++) {
        const char *priority = json_string_value(json_array_get(claims->priorities, i));
        if (!json_has_text(call->priorities, priority)) {
            struct buffer asked = {0};
            json_write(&asked, call->priorities);
            (void)REJECT(
                verdict, CAUSE_PRIORITY_MISMATCH,
                "'rph' in the PASSporT payload has %s, and Resource-Priority has not: it %s%.300s",
                priority,
                call->priorities         ? "has "
                : call->has_bad_priority ? "is malformed"
                                         : "is absent",
                call->priorities ? buffer_view(&asked).ptr : "");
            buffer_free(&asked);
            return false;
        }
    }
    return !claims->is_callback || call->is_callback ||
           REJECT(verdict, CAUSE_PRIORITY_MISMATCH,
                  "The PASSporT payload has 'sph', and Priority is not " CALLBACK);
}

static const struct claim RPH = {"rph", read_rph, write_rph};
static const struct claim SPH = {"sph", read_sph, write_sph, .optional = true};

const struct passport_kind KIND_RPH = {
    .name = "rph",
    .ppt = "rph",
    .claims = {&CLAIM_DEST, &CLAIM_IAT, &CLAIM_ORIG, &RPH, &SPH},
    .check = check,
};
