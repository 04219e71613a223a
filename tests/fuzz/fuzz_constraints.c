/* The value of an extension for claim constraints: what is read must cross to a custodian whole,
 * and permit each value that it lists.
 * Brief runs: 40000 */
#include "support.h"

#include "stirvault/authority.h"
#include "stirvault/constraints_read.h"

static void check_crossing(json_t *constraints)
{
    struct buffer bytes = {0};
    authority_code(&(struct codec){.out = &bytes}, &(struct authority){.constraints = constraints});
    struct arena arena = {0};
    struct codec reader = {.in = buffer_view(&bytes), .arena = &arena};
    struct authority received = {0};
    authority_code(&reader, &received);
    CHECK(codec_is_whole(&reader) && json_equal(constraints, received.constraints));
    arena_free(&arena);
    buffer_free(&bytes);
}

static void check_rule(json_t *rule)
{
    json_t *alone = json_pack("{s[O]}", CONSTRAINT_VALUES, rule);
    json_t *payload = json_pack("{sO}", json_member(rule, "claim").ptr,
                                json_array_get(json_object_get(rule, "values"), 0));
    struct error error;
    CHECK(alone && payload && constraints_allow(alone, payload, &error));
    json_decref(payload);
    json_decref(alone);
}

static json_t *read_as(const char *oid, struct view value)
{
    X509 *certificate = X509_new();
    add_extension(certificate, oid, value);
    json_t *constraints = NULL;
    struct error error;
    CHECK(constraints_read(certificate, &constraints, &error) || !constraints);
    X509_free(certificate);
    return constraints;
}

void fuzz(struct view input)
{
    json_t *plain = read_as("1.3.6.1.5.5.7.1.27", input);
    json_t *enhanced = read_as("1.3.6.1.5.5.7.1.33", input);
    CHECK(!plain || (json_equal(plain, enhanced) && !json_object_get(plain, CONSTRAINT_EXCLUDE)));
    if (enhanced) {
        check_crossing(enhanced);
    }
    const json_t *rules = json_object_get(enhanced, CONSTRAINT_VALUES);
    for (size_t i = 0; i < json_array_size(rules); i++) {
        check_rule(json_array_get(rules, i));
    }
    json_decref(enhanced);
    json_decref(plain);
}
