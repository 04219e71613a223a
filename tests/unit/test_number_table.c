#include "stirvault/number_list.h"

#include "support.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define A "12155550100"
#define B "12155550150"
#define C "12155550199"

/* `held` and `others` are numbers with spaces between. */
struct reading {
    const char *text;
    const char *held;
    const char *others;
};

struct refusal {
    const char *text;
    const char *reason;
};

typedef bool adder(struct number_table *, struct view, const struct dial_plan *, struct error *);

static bool holds(const struct number_table *table, struct view digits)
{
    struct number number;
    snprintf(number.text, sizeof number.text, "%.*s", VIEW_ARG(digits));
    return number_table_holds(table, &number);
}

static void check_reading(adder *add, const struct dial_plan *plan, const struct reading *reading)
{
    struct number_table *table = number_table_new();
    struct error error;
    CHECK(add(table, view_of(reading->text), plan, &error), "%s: %s", reading->text, error.text);
    number_table_close(table);
    for (struct view rest = view_of(reading->held); rest.ptr;) {
        struct view number = view_split(&rest, ' ');
        CHECK(holds(table, number), "%s lacks %.*s", reading->text, VIEW_ARG(number));
    }
    for (struct view rest = view_of(reading->others); rest.ptr;) {
        struct view number = view_split(&rest, ' ');
        CHECK(!holds(table, number), "%s holds %.*s", reading->text, VIEW_ARG(number));
    }
    number_table_free(table);
}

static void check_refusal(adder *add, const struct refusal *refusal)
{
    struct number_table *table = number_table_new();
    struct error error;
    CHECK(!add(table, view_of(refusal->text), NULL, &error), "%s is accepted", refusal->text);
    CHECK(strstr(error.text, refusal->reason), "%s: %s", refusal->text, error.text);
    number_table_free(table);
}

TEST(an_entry_is_a_number_or_a_range_of_one_length)
{
    static const struct reading CASES[] = {
        {A, A, "12155550101 0" A " " A "0 " A "# 1215555010"},
        {"+1 (215) 555-0100", A, NULL},
        {"1-215-555-0100", A, NULL},
        {A ".0", A, A "0"},
        {A "-" C, A " " B " " C, "12155550099 12155550200 1215555015 " B "0 0" B " 1215555015*"},
        {"+1-215-555-0100 - +1-215-555-0199", A " " B " " C, "12155550200"},
        {"0000000-9999999", "0000000 9999999", "0 999999 00000000 10000000"},
        {"999999999999999999", "999999999999999999", "9999999999999999999"},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        check_reading(number_table_add, NULL, &CASES[i]);
    }
}

TEST(entries_follow_the_dial_plan)
{
    struct dial_plan plan = {.country_code = "1"};
    check_reading(number_table_add, &plan,
                  &(struct reading){"2155550100-2155550199", B, "2155550150"});
    check_reading(number_table_add, &plan, &(struct reading){"+2155550100", "2155550100", A});
}

TEST(a_doubtful_entry_is_refused)
{
    static const struct refusal CASES[] = {
        {"", "no digits"},
        {A "-", "no digits"},
        {A "-199", "same length"},
        {C "-" A, "ends before it starts"},
        {"3456-7890", "a number or a range"},
        {"1215555*", "up to 18 digits"},
        {A " " C, "up to 18 digits"},
        {"1215555xxxx", "only digits"},
        {"1.21556E+10", "rounded"},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        check_refusal(number_table_add, &CASES[i]);
    }
}

TEST(files_are_read_as_people_and_spreadsheets_write_them)
{
    static const struct reading CASES[] = {
        {"", NULL, A},
        {"number\n", NULL, A},
        {A "\n\n#" B "\n" C, A " " C, B},
        {"\xEF\xBB\xBF" A "\r\n" C "\r", A " " C, B},
        {"Export of 2024-01-31\n\nid,Phone Number\n7," A "\n,\n", A, "7 20240131"},
        {"Numbers\nid,number\n7," A, A, "7"},
        {"note;tn\nfloors 4,5,6;" A, A, "5"},
        {"note\tDID\n\"two\n" B "\"\t=\"" A "\"\n19\" rack\t'" C, A " " C, B},
        {"last,first\n" C "," A "\n,12155550300", A " " B " " C " 12155550300", "12155550200"},
        {"from;to\n1000;1999", "1000 1500", "2000 15000"},
        {"Rufnummer,Ort\n" A ",Berlin", A, NULL},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        check_reading(number_table_add_file, NULL, &CASES[i]);
    }
}

TEST(a_file_that_could_be_misread_is_refused)
{
    static const struct refusal CASES[] = {
        {A "," C, "line 1: more than one column"},
        {"id,Rufnummer\n7,+1 215/555-0100", "line 2: more than one column"},
        {"id,Rufnummer\n7,1.21556E+10", "line 2: more than one column"},
        {"number\n12,155,550,100", "line 2: more than one column"},
        {"number\n1,21556E+10", "line 2: more than one column"},
        {"number,from,to\n" A ",2024-01-01,2025-12-31", "line 2: the headings"},
        {"tn,phone\n" A "," C, "line 2: the headings"},
        {"1.2E+10\n" A, "line 1: '1.2E+10': a spreadsheet has rounded"},
        {"215/555/0100\n" A, "line 1"},
        {"tn,note\r\n" A ",\"a\r\nb\"\r\noops", "line 4"},
        {"number\nn/a\n" A, "line 2"},
        {"\"12,155,550,100\"", "line 1"},
        {"id,first,last\n1," A "," C "\nTotal," A "," C, "line 3: it looks like a row of totals"},
        {"first,last\n," C, "line 2"},
        {A "\n\"" C, "line 2: a quote"},
        {"\xFF\xFEn", "UTF-16"},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        check_refusal(number_table_add_file, &CASES[i]);
    }
}

/* Ranges that nest, overlap, touch and repeat, judged by a plain array. */
TEST(merging_neither_adds_nor_loses_a_number)
{
    bool expected[1000] = {0};
    struct number_table *table = number_table_new();
    struct error error;
    char text[64];
    for (uint64_t i = 0; i < 150; i++) {
        uint64_t first = i * i * 7919 % 980;
        uint64_t last = first + i % 13;
        memset(expected + first, true, last - first + 1);
        snprintf(text, sizeof text, "%07" PRIu64 "-%07" PRIu64, first, last);
        REQUIRE(number_table_add(table, view_of(text), NULL, &error));
    }
    number_table_close(table);
    for (size_t i = 0; i < ARRAY_LEN(expected); i++) {
        snprintf(text, sizeof text, "%07zu", i);
        CHECK(holds(table, view_of(text)) == expected[i], "%s", text);
    }
    number_table_free(table);
}

/* Of the numbers 10 to 15, those whose bit is set. */
static struct number_table *table_of(unsigned bits)
{
    struct number_table *table = number_table_new();
    for (unsigned i = 0; i < 6; i++) {
        struct number number = {{'1', (char)('0' + i)}};
        REQUIRE(!(bits >> i & 1) || number_table_insert(table, &number, &number));
    }
    number_table_close(table);
    return table;
}

static unsigned bits_of(struct number_table *table)
{
    unsigned bits = 0;
    for (unsigned i = 0; i < 10; i++) {
        bits |= (unsigned)number_table_holds(table, &(struct number){{'1', (char)('0' + i)}}) << i;
    }
    number_table_free(table);
    return bits;
}

TEST(every_two_small_tables_have_the_right_difference)
{
    for (unsigned pair = 0; pair < 64 * 64; pair++) {
        unsigned left = pair / 64;
        unsigned right = pair % 64;
        struct number_table *a = table_of(left);
        struct number_table *b = table_of(right);
        CHECK(bits_of(number_table_without(a, b)) == (left & ~right), "%u, %u", left, right);
        number_table_free(a);
        number_table_free(b);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_entry_is_a_number_or_a_range_of_one_length),
        cmocka_unit_test(entries_follow_the_dial_plan),
        cmocka_unit_test(a_doubtful_entry_is_refused),
        cmocka_unit_test(files_are_read_as_people_and_spreadsheets_write_them),
        cmocka_unit_test(a_file_that_could_be_misread_is_refused),
        cmocka_unit_test(every_two_small_tables_have_the_right_difference),
        cmocka_unit_test(merging_neither_adds_nor_loses_a_number),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
