#include "stirvault/constraints.h"

static bool check_presence(const json_t *names, bool wanted, const json_t *payload,
                           struct error *error)
{
    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));
        if ((json_object_get(payload, name) != NULL) != wanted) {
            return FAIL(error, "the certificate %s the claim '%.64s'",
                        wanted ? "requires" : "forbids", name);
        }
    }
    return true;
}

static bool is_among(const json_t *value, const json_t *values)
{
    for (size_t i = 0; i < json_array_size(values); i++) {
        if (json_equal(value, json_array_get(values, i))) {
            return true;
        }
    }
    return false;
}

/* A list of values binds only a claim that is present. */
static bool check_values(const json_t *rule, const json_t *payload, struct error *error)
{
    const char *name = json_member(rule, "claim").ptr;
    const json_t *value = json_object_get(payload, name);
    return !value || is_among(value, json_object_get(rule, "values")) ||
           FAIL(error, "the certificate does not permit this value of the claim '%.64s'", name);
}

bool constraints_allow(const json_t *constraints, const json_t *payload, struct error *error)
{
    const json_t *rules = json_object_get(constraints, CONSTRAINT_VALUES);
    bool ok =
        check_presence(json_object_get(constraints, CONSTRAINT_INCLUDE), true, payload, error) &&
        check_presence(json_object_get(constraints, CONSTRAINT_EXCLUDE), false, payload, error);
    for (size_t i = 0; ok && i < json_array_size(rules); i++) {
        ok = check_values(json_array_get(rules, i), payload, error);
    }
    return ok;
}

bool constraints_pin(const json_t *constraints, const char *claim)
{
    const json_t *rules = json_object_get(constraints, CONSTRAINT_VALUES);
    bool found = false;
    for (size_t i = 0; i < json_array_size(rules); i++) {
        found |= view_is(json_member(json_array_get(rules, i), "claim"), claim);
    }
    return found;
}
