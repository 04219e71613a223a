#include "stirvault/json.h"

#include "support.h"

#include <string.h>

#define REPLACEMENT "\xEF\xBF\xBD"

static bool parses(struct view text, struct error *error)
{
    json_t *object = json_parse_object(text, error);
    bool parsed = object != NULL;
    json_decref(object);
    return parsed;
}

TEST(refusals_give_the_reason_and_never_the_text)
{
    static const struct {
        struct view text;
        const char *reason;
    } CASES[] = {
        {BYTES("{\"secret\":1,\"secret\":1}"), "duplicate"},
        {BYTES("{\"a\":1,\"\\u0061\":2}"), "duplicate"},
        {BYTES("{\"a\":[{\"b\":1,\"b\":2}]}"), "duplicate"},
        {BYTES("{\"a\":\"secret\xFF\"}"), "UTF-8"},
        {BYTES("{\"a\":\"\xC0\xAF\"}"), "UTF-8"},         /* overlong */
        {BYTES("{\"a\":\"\xED\xA0\x80\"}"), "UTF-8"},     /* a surrogate */
        {BYTES("{\"a\":\"\xF4\x90\x80\x80\"}"), "UTF-8"}, /* past U+10FFFF */
        {BYTES("{\0}\0"), "UTF-16"},
        {BYTES("\xFE\xFF\0{\0}"), "UTF-16"},
        {BYTES("{\"a\":\"\\u0000\"}"), "NUL"},
        {BYTES("{\"a\":9223372036854775808}"), "too large"},
        {BYTES("{\"a\":secret}"), "syntax"},
        {BYTES("{\"a\":1,}"), "syntax"},
        {BYTES("{}{}"), "after the end"},
        {BYTES("{\"a\":1"), "unexpected end"},
        {BYTES(""), "unexpected end"},
        {BYTES("[]"), "not a JSON object"},
        {BYTES("null"), "not a JSON object"},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct error error;
        CHECK(!parses(CASES[i].text, &error), "took row %zu", i);
        CHECK(strstr(error.text, CASES[i].reason) && !strstr(error.text, "secret"), "row %zu: %s",
              i, error.text);
    }
}

/* RFC 8259 section 2: NUL is not white space. */
TEST(a_nul_between_tokens_is_refused)
{
    static const struct view BAD[] = {BYTES("{\"a\":1}\0"), BYTES("{\"a\":\0 1}"),
                                      BYTES("{\"a\":1\0}"), BYTES("{\"a\":true\0}")};
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        struct error error;
        CHECK(!parses(BAD[i], &error), "took row %zu", i);
    }
}

/* Parses an object with `decoy` as its first value, and a second that brings it to `depth`. */
static bool parses_nested(const char *decoy, int depth, struct error *error)
{
    struct buffer text = {0};
    buffer_printf(&text, "{\"a\":%s,\"b\":", decoy);
    for (int i = 0; i < 2 * (depth - 1); i++) {
        buffer_add_text(&text, i < depth - 1 ? "[" : "]");
    }
    buffer_add_text(&text, "}");
    bool parsed = parses(buffer_view(&text), error);
    buffer_free(&text);
    return parsed;
}

TEST(depth_ends_at_32_whatever_the_strings_hold)
{
    static const char *const DECOYS[] = {"0",      "[{},{}]",   "\"[{\"",
                                         "\"]}\"", "\"\\\"[\"", "\"\\\\\""};
    for (size_t i = 0; i < ARRAY_LEN(DECOYS); i++) {
        struct error error;
        CHECK(parses_nested(DECOYS[i], 32, &error), "%s: %s", DECOYS[i], error.text);
        CHECK(!parses_nested(DECOYS[i], 33, &error) && strstr(error.text, "32"), "%s", DECOYS[i]);
    }
}

TEST(any_bytes_become_a_string)
{
    static const char *const CASES[][2] = {
        {"\xC3\xA9\xF0\x9F\x93\x9E", "\xC3\xA9\xF0\x9F\x93\x9E"},
        {"x\xFF\xE2\x82\xACy", "x" REPLACEMENT "\xE2\x82\xACy"},
        {"\xC0\xAF", REPLACEMENT REPLACEMENT},
        {"x\xE2", "x" REPLACEMENT},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        json_t *text = json_text(view_of(CASES[i][0]));
        CHECK_VIEW(json_view(text), CASES[i][1]);
        json_decref(text);
    }
}

/* RFC 8225 section 9. */
TEST(output_is_canonical_at_every_level)
{
    struct error error;
    json_t *value = json_parse_object(
        view_of("{ \"b\": [2, 1],\n \"ab\": {\"z\": \"\\/\", \"Z\": null}, \"a\": 1}"), &error);
    struct buffer out = {0};
    json_write(&out, value);
    CHECK_VIEW(buffer_view(&out), "{\"a\":1,\"ab\":{\"Z\":null,\"z\":\"/\"},\"b\":[2,1]}");
    json_write(&out, NULL);
    assert_true(out.failed);
    buffer_free(&out);
    json_decref(value);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(refusals_give_the_reason_and_never_the_text),
        cmocka_unit_test(a_nul_between_tokens_is_refused),
        cmocka_unit_test(depth_ends_at_32_whatever_the_strings_hold),
        cmocka_unit_test(any_bytes_become_a_string),
        cmocka_unit_test(output_is_canonical_at_every_level),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
