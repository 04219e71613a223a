#include "stirvault/number.h"

#include "support.h"

#include <string.h>

#define DIGITS_32 "12345678901234567890123456789012"

/* RFC 8224 section 8.3. A null result is a refusal. */
TEST(numbers_become_canonical)
{
    static const struct {
        struct view text;
        const char *canonical;
    } CASES[] = {
        {BYTES("+1 (215) 555-01.00"), "12155550100"},
        {BYTES("*67#"), "*67#"},
        {BYTES("007"), "007"},
        {BYTES("+-" DIGITS_32 "-"), DIGITS_32},
        {BYTES(DIGITS_32 "3"), NULL},
        {BYTES(""), NULL},
        {BYTES("+()"), NULL},
        {BYTES("1800FLOWERS"), NULL},
        {BYTES("12\0"), NULL},
        {BYTES("12\r\n"), NULL},
        {BYTES("1\xEF\xBC\x92"), NULL},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct number number;
        struct error error;
        bool ok = number_parse(CASES[i].text, NULL, &number, &error);
        CHECK_VIEW(view_of(ok ? number.text : NULL), CASES[i].canonical);
    }
}

static bool read_set(const char *list, struct number_set *set, struct error *error)
{
    json_t *identity = json_pack("{so}", "tn", json_loads(list, 0, NULL));
    REQUIRE(identity);
    bool ok = number_set_from_json(identity, NULL, set, error);
    json_decref(identity);
    return ok;
}

TEST(sets_are_sorted_as_text_without_repeats)
{
    static const char *const CASES[][2] = {
        {"[\"9\",\"10\",\"+9\",\"1\"]", "{\"tn\":[\"1\",\"10\",\"9\"]}"},
        {"[\"5\",\"5\",\"(5)\"]", "{\"tn\":[\"5\"]}"},
        {"[]", NULL},
        {"[\"1\",null]", NULL},
        {"[\"1\",\"x\"]", NULL},
        {"[[\"1\"]]", NULL},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct number_set set = {0};
        struct error error;
        struct buffer out = {0};
        if (read_set(CASES[i][0], &set, &error)) {
            json_t *written = number_set_to_json(&set);
            json_write(&out, written);
            json_decref(written);
        }
        CHECK_VIEW(view_of(out.data), CASES[i][1]);
        buffer_free(&out);
        number_set_free(&set);
    }
}

TEST(a_set_ends_at_256_numbers)
{
    for (int count = 256; count <= 257; count++) {
        struct buffer list = {0};
        for (int i = 1; i <= count; i++) {
            buffer_printf(&list, "%s\"%d\"%s", i == 1 ? "[" : ",", i, i == count ? "]" : "");
        }
        struct number_set set = {0};
        struct error error;
        bool ok = read_set(list.data, &set, &error);
        CHECK(count == 256 ? ok && set.count == 256 : !ok && strstr(error.text, "256"), "%d",
              count);
        number_set_free(&set);
        buffer_free(&list);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(numbers_become_canonical),
        cmocka_unit_test(sets_are_sorted_as_text_without_repeats),
        cmocka_unit_test(a_set_ends_at_256_numbers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
