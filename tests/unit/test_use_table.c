#include "front/replay/table.h"

#include "support.h"

#define START ((struct use_time){1000, 5000, 120})
#define SIZE (64 * 1024)

static struct use noted(struct use_table *table, unsigned passport, unsigned call,
                        struct use_time time)
{
    struct use use = {.iat = START.now};
    REQUIRE(digest_compute((struct view){(const char *)&passport, sizeof passport}, &use.passport));
    REQUIRE(digest_compute((struct view){(const char *)&call, sizeof call}, &use.call));
    use_table_note(table, &use, time);
    return use;
}

static unsigned rank(struct use_table *table, unsigned passport, unsigned call)
{
    struct use use = noted(table, passport, call, START);
    use_table_settle(table, &use);
    return use.rank;
}

TEST(a_flood_of_calls_is_bounded_and_moves_no_earlier_one)
{
    struct use_table table = {0};
    REQUIRE(use_table_resize(&table, SIZE));
    for (unsigned call = 1; call < 10000; call++) {
        REQUIRE(rank(&table, 1, call) == (call <= USE_CALLS_MAX ? call : USE_CALLS_MAX + 1));
    }
    REQUIRE(table.bytes < 4096 && table.forgotten == 0);
    REQUIRE(use_table_resize(&table, 4 * SIZE));
    REQUIRE(rank(&table, 1, 1) == 1 && rank(&table, 1, 3) == 3 && rank(&table, 2, 3) == 1);
    use_table_resize(&table, 0);
}

TEST(a_flood_of_passports_is_bounded_and_reported_and_blocks_none)
{
    struct use_table table = {0};
    REQUIRE(use_table_resize(&table, SIZE));
    for (unsigned passport = 0; passport < 10000; passport++) {
        REQUIRE(rank(&table, passport, 1) == 1 && rank(&table, passport, 2) == 2);
        REQUIRE(table.bytes <= SIZE);
    }
    REQUIRE(table.forgotten > 0 && table.forgotten + table.entries.count == 10000);
    use_table_resize(&table, 0);
}

TEST(a_passport_is_kept_until_both_clocks_say_that_it_is_stale)
{
    static const struct {
        struct use_time time;
        bool is_kept;
    } CASES[] = {
        {{1120, 125999, 120}, true}, /* its last second */
        {{9000, 6000, 120}, true},   /* the calendar has leapt ahead */
        {{1000, 900000, 120}, true}, /* it has been set back */
        {{1200, 205000, 600}, true}, /* the window has been widened */
        {{1122, 127000, 120}, false},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct use_table table = {0};
        REQUIRE(use_table_resize(&table, SIZE));
        rank(&table, 1, 1);
        noted(&table, 2, 1, CASES[i].time);
        CHECK((rank(&table, 1, 2) == 2) == CASES[i].is_kept && table.forgotten == 0, "%zu", i);
        use_table_resize(&table, 0);
    }
}

TEST(the_first_rank_of_a_call_is_final_and_later_calls_follow_it)
{
    struct use_table table = {0};
    REQUIRE(use_table_resize(&table, SIZE));
    struct use first = noted(&table, 1, 1, START);
    struct use retry = noted(&table, 1, 1, START);
    first.rank = 5;
    REQUIRE(use_table_settle(&table, &first) && !use_table_settle(&table, &retry));
    REQUIRE(retry.rank == 5 && rank(&table, 1, 2) == 6 && rank(&table, 1, 1) == 5);
    use_table_resize(&table, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flood_of_calls_is_bounded_and_moves_no_earlier_one),
        cmocka_unit_test(a_flood_of_passports_is_bounded_and_reported_and_blocks_none),
        cmocka_unit_test(a_passport_is_kept_until_both_clocks_say_that_it_is_stale),
        cmocka_unit_test(the_first_rank_of_a_call_is_final_and_later_calls_follow_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
