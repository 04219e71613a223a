#include "fetch/chain_table.h"

#include "support.h"

#include <stdio.h>

#define BUDGET ((size_t)1024 * 1024)
#define CHAIN_SIZE 4096
/* Enough chains to fill the budget several times. */
#define FLOOD 1000

static struct chain_table table;
static struct chain *chain;

static int set_up(void **state __attribute__((unused)))
{
    table = (struct chain_table){.budget = BUDGET};
    chain = chain_failed(&(struct verdict){0});
    return chain && buffer_extend(&chain->der, CHAIN_SIZE) ? 0 : -1;
}

/* Every test must leave the accounts so that an emptied table costs and holds nothing. */
static int tear_down(void **state __attribute__((unused)))
{
    table.budget = 0;
    chain_table_trim(&table);
    bool clean = !table.tree && table.probation.cost == 0 && table.proven.cost == 0 &&
                 atomic_load(&chain->holders) == 1;
    chain_release(chain);
    return clean ? 0 : -1;
}

/* Valid until the next call. */
static struct view url_of(const char *host, int number)
{
    static char url[64];
    snprintf(url, sizeof url, "https://%s.test/%d", host, number);
    return view_of(url);
}

static struct chain_entry *find(const char *host, int number)
{
    return chain_table_find(&table, url_of(host, number));
}

static void fill(const char *host, int from, int to, bool proven)
{
    for (int i = from; i < to; i++) {
        struct chain_entry *entry = chain_table_add(&table, url_of(host, i));
        REQUIRE(entry);
        chain_table_update(&table, entry, chain, proven);
        chain_table_trim(&table);
        REQUIRE((table.proven.entries.count + table.probation.entries.count) * CHAIN_SIZE <=
                BUDGET);
    }
}

TEST(entries_are_found_by_their_whole_url)
{
    fill("a", 10, 12, false);
    const struct chain_entry *entry = find("a", 10);
    REQUIRE(entry);
    assert_string_equal(entry->url.ptr, "https://a.test/10");
    assert_null(find("a", 1));
    assert_null(find("a", 100));
    chain_table_remove(&table, find("a", 10));
    assert_null(find("a", 10));
    assert_non_null(find("a", 11));
}

TEST(junk_evicts_only_junk)
{
    fill("carrier", 0, FLOOD, true);
    size_t proven = table.proven.entries.count;
    assert_true(proven * CHAIN_SIZE > BUDGET / 2);
    fill("junk", 0, FLOOD, false);
    for (int i = FLOOD - (int)proven; i < FLOOD; i++) {
        CHECK(find("carrier", i), "proven entry %d was evicted", i);
    }
    assert_null(find("junk", 0));
    assert_non_null(find("junk", FLOOD - 1));
}

TEST(proof_moves_an_entry_out_of_the_junks_reach)
{
    fill("carrier", 0, 2, false);
    chain_table_update(&table, find("carrier", 0), chain, true);
    fill("junk", 0, FLOOD, false);
    assert_non_null(find("carrier", 0));
    assert_null(find("carrier", 1));
}

TEST(the_least_recently_used_goes_first)
{
    fill("carrier", 0, 2, true);
    for (int i = 2; i < FLOOD; i++) {
        struct chain_entry *busy = find("carrier", 0);
        REQUIRE(busy);
        chain_table_touch(&table, busy);
        fill("carrier", i, i + 1, true);
    }
    assert_null(find("carrier", 1));
}

TEST(a_download_keeps_its_entry)
{
    static max_align_t download;
    struct chain_entry *entry = chain_table_add(&table, url_of("slow", 0));
    REQUIRE(entry);
    entry->fetch = (struct chain_fetch *)&download;
    fill("junk", 0, FLOOD, false);
    REQUIRE(find("slow", 0) == entry);
    entry->fetch = NULL;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(entries_are_found_by_their_whole_url, set_up, tear_down),
        cmocka_unit_test_setup_teardown(junk_evicts_only_junk, set_up, tear_down),
        cmocka_unit_test_setup_teardown(proof_moves_an_entry_out_of_the_junks_reach, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(the_least_recently_used_goes_first, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_download_keeps_its_entry, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
