#include "front/service/clients.h"

#include "support.h"

#include <search.h>
#include <stdlib.h>

#define SECOND_US INT64_C(1000000)

static struct address_range range_of(const char *text)
{
    struct address_range range;
    struct error error;
    REQUIRE(address_range_parse(view_of(text), &range, &error));
    return range;
}

/* A null `believed` is a refusal. */
TEST(a_forwarded_address_is_believed_only_from_proxies)
{
    static const struct {
        const char *peer;
        const char *forwarded_for;
        const char *believed;
    } CASES[] = {
        {"192.0.2.1", "192.0.2.2", "192.0.2.1"},
        {"192.0.2.1", "junk", "192.0.2.1"},
        {"10.0.0.1", NULL, "10.0.0.1"},
        {"10.0.0.1", "192.0.2.2", "192.0.2.2"},
        {"::ffff:10.0.0.1", "192.0.2.2:5060", "192.0.2.2"},
        {"10.0.0.1", "[2001:db8::1]:443", "2001:db8::1"},
        {"10.0.0.1", "192.0.2.3, 192.0.2.2 ,10.0.0.2", "192.0.2.2"},
        {"10.0.0.1", "junk,192.0.2.2", "192.0.2.2"},
        {"10.0.0.1", "10.0.0.3,10.0.0.2", "10.0.0.3"},
        {"10.0.0.1", "192.0.2.2,unknown", NULL},
        {"10.0.0.1", "192.0.2.2,", NULL},
        {"10.0.0.1", ",10.0.0.2", NULL},
        {"10.0.0.1", "", NULL},
    };
    struct address_range proxies = range_of("10.0.0.0/24");
    struct address_range all[] = {range_of("0.0.0.0/0"), range_of("::/0")};
    struct client anyone = {.name = "anyone", .access.addresses = all, .access.addresses_count = 2};
    struct config_api api = {.trusted_proxies = &proxies, .trusted_proxies_count = 1};
    struct roster roster = {.clients = (const struct client *[]){&anyone}, .clients_count = 1};
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct caller_facts facts = {.peer = range_of(CASES[i].peer).first,
                                     .forwarded_for = view_of(CASES[i].forwarded_for)};
        struct address address;
        struct error error;
        bool known = clients_identify(&api, &roster, &facts, &address, &error) != NULL;
        struct address_text text = address_format(&address);
        CHECK_VIEW(view_of(known ? text.text : NULL), CASES[i].believed);
    }
}

static int count_admitted(struct rates *rates, const struct client *client, int64_t now_us)
{
    int admitted = 0;
    for (int i = 0; i < 100; i++) {
        admitted += rates_admit(rates, client, now_us);
    }
    return admitted;
}

TEST(a_rate_allows_its_burst_and_then_its_pace)
{
    struct rates rates = {.mutex = PTHREAD_MUTEX_INITIALIZER};
    struct client client = {.name = "a", .access.rate_limit = 10, .access.rate_burst = 5};
    struct client other = {.name = "b", .access.rate_limit = 3, .access.rate_burst = 3};
    struct client unlimited = {.name = "c"};
    assert_int_equal(count_admitted(&rates, &client, SECOND_US), 5);
    assert_int_equal(count_admitted(&rates, &other, SECOND_US), 3);
    assert_int_equal(count_admitted(&rates, &unlimited, SECOND_US), 100);
    assert_int_equal(count_admitted(&rates, &client, SECOND_US + 99999), 0);
    assert_int_equal(count_admitted(&rates, &client, SECOND_US + 100000), 1);
    assert_int_equal(count_admitted(&rates, &client, 1000 * SECOND_US), 5);
    tdestroy(rates.tree, free);
}

TEST(a_reload_keeps_what_was_used_and_applies_the_new_rate)
{
    struct rates rates = {.mutex = PTHREAD_MUTEX_INITIALIZER};
    struct client before = {.name = "a", .access.rate_limit = 1, .access.rate_burst = 50};
    struct client after = {.name = "a", .access.rate_limit = 1000, .access.rate_burst = 50};
    assert_int_equal(count_admitted(&rates, &before, SECOND_US), 50);
    assert_int_equal(count_admitted(&rates, &after, SECOND_US), 0);
    assert_int_equal(count_admitted(&rates, &after, SECOND_US + 7000), 7);
    tdestroy(rates.tree, free);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_forwarded_address_is_believed_only_from_proxies),
        cmocka_unit_test(a_rate_allows_its_burst_and_then_its_pace),
        cmocka_unit_test(a_reload_keeps_what_was_used_and_applies_the_new_rate),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
