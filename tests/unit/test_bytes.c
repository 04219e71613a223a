#include "stirvault/bytes.h"

#include "support.h"

#include <string.h>

TEST(split_tells_an_empty_rest_from_none)
{
    static const struct {
        const char *text, *head, *rest;
    } CASES[] = {
        {"a;b;c", "a", "b;c"}, {"a;", "a", ""}, {";b", "", "b"},
        {"a", "a", NULL},      {"", "", NULL},  {NULL, NULL, NULL},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct view rest = view_of(CASES[i].text);
        CHECK_VIEW(view_split(&rest, ';'), CASES[i].head);
        CHECK_VIEW(rest, CASES[i].rest);
    }
}

TEST(views_shrink_within_their_bounds)
{
    CHECK_VIEW(view_trim(view_of(" \t\r\na b\r\n")), "a b");
    CHECK_VIEW(view_trim(view_of("  ")), "");
    CHECK_VIEW(view_skip(view_of("abc"), SIZE_MAX), "");
    CHECK_VIEW(view_skip_bom(view_of("\xEF\xBB\xBF{}")), "{}");
    CHECK_VIEW(view_skip_bom(view_of("\xEF\xBB")), "\xEF\xBB");
}

TEST(a_nul_does_not_end_a_view)
{
    struct view text = BYTES("ab\0c");
    assert_false(view_is(text, "ab"));
    assert_false(view_is_nocase(text, "AB"));
    assert_false(view_only(text, "abc"));
    assert_true(view_contains(text, 'c'));
    assert_false(view_starts_with((struct view){"abc", 2}, "abc"));
}

TEST(integers_are_digits_that_fit)
{
    int64_t value = 0;
    assert_true(view_to_int(view_of("010"), &value));
    assert_int_equal(value, 10);
    assert_true(view_to_int(view_of("9223372036854775807"), &value));
    assert_int_equal(value, INT64_MAX);
    static const char *const BAD[] = {
        "", "-1", "+1", " 1", "1 ", "0x1", "1.0", "9223372036854775808", "18446744073709551617"};
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        CHECK(!view_to_int(view_of(BAD[i]), &value), "took '%s'", BAD[i]);
    }
}

TEST(a_buffer_grows_and_stays_terminated)
{
    struct buffer buffer = {0};
    for (int i = 0; i < 2000; i++) {
        buffer_printf(&buffer, "%04d", i);
    }
    assert_int_equal(strlen(buffer.data), 8000);
    assert_string_equal(buffer.data + 7992, "19981999");
    buffer_truncate(&buffer, 8);
    buffer_truncate(&buffer, 9);
    assert_string_equal(buffer.data, "00000001");
    buffer_free(&buffer);
}

TEST(a_failure_sticks_until_the_buffer_is_freed)
{
    struct buffer buffer = {0};
    buffer_add_text(&buffer, "a");
    assert_null(buffer_extend(&buffer, SIZE_MAX));
    buffer_add_text(&buffer, "b");
    assert_true(buffer.failed);
    CHECK_VIEW(buffer_view(&buffer), "a");
    buffer_free(&buffer);
    assert_false(buffer.failed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(split_tells_an_empty_rest_from_none),
        cmocka_unit_test(views_shrink_within_their_bounds),
        cmocka_unit_test(a_nul_does_not_end_a_view),
        cmocka_unit_test(integers_are_digits_that_fit),
        cmocka_unit_test(a_buffer_grows_and_stays_terminated),
        cmocka_unit_test(a_failure_sticks_until_the_buffer_is_freed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
