#include "stirvault/address.h"

#include "support.h"

/* RFC 5952 section 4 gives the one way to write each. */
TEST(addresses_have_one_spelling)
{
    static const struct {
        const char *text, *canonical;
        bool loopback;
    } CASES[] = {
        {"192.0.2.1", "192.0.2.1", false},
        {"::ffff:192.0.2.1", "192.0.2.1", false},
        {"::FFFF:7f00:1", "127.0.0.1", true},
        {"127.255.255.255", "127.255.255.255", true},
        {"0:0:0:0:0:0:0:1", "::1", true},
        {"::", "::", false},
        {"2001:0DB8:0:0:1:0:0:1", "2001:db8::1:0:0:1", false},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct address address;
        CHECK(address_parse(view_of(CASES[i].text), &address), "refused %s", CASES[i].text);
        assert_string_equal(address_format(&address).text, CASES[i].canonical);
        CHECK(address_is_loopback(&address) == CASES[i].loopback, "%s", CASES[i].text);
    }
}

TEST(loose_spellings_are_refused)
{
    static const struct view BAD[] = {
        BYTES(""),
        BYTES("localhost"),
        BYTES("127.1"),
        BYTES("2130706433"),
        BYTES("0x7f.0.0.1"),
        BYTES("0177.0.0.1"),
        BYTES("192.0.2.256"),
        BYTES("192.0.2.1 "),
        BYTES("192.0.2.1\0x"),
        BYTES("[::1]"),
        BYTES("fe80::1%lo"),
        BYTES("1::2::3"),
    };
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        struct address address;
        CHECK(!address_parse(BAD[i], &address), "took '%s'", BAD[i].ptr);
    }
}

TEST(ranges_hold_their_own_family_up_to_their_edges)
{
    static const struct {
        const char *range, *address;
        bool held;
    } CASES[] = {
        {"192.0.2.64/27", "192.0.2.63", false},
        {"192.0.2.64/27", "192.0.2.64", true},
        {"192.0.2.64/27", "::ffff:192.0.2.95", true},
        {"192.0.2.64/27", "192.0.2.96", false},
        {"192.0.2.2", "192.0.2.2", true},
        {"192.0.2.2", "192.0.2.3", false},
        {"0.0.0.0/0", "255.255.255.255", true},
        {"0.0.0.0/0", "::1", false},
        {"::/0", "2001:db8::1", true},
        {"::/0", "192.0.2.1", false},
        {"2001:db8::/33", "2001:db8:7fff::", true},
        {"2001:db8::/33", "2001:db8:8000::", false},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct address_range range;
        struct address address;
        struct error error;
        REQUIRE(address_range_parse(view_of(CASES[i].range), &range, &error));
        REQUIRE(address_parse(view_of(CASES[i].address), &address));
        CHECK(address_range_holds(&range, &address) == CASES[i].held, "%s in %s", CASES[i].address,
              CASES[i].range);
    }
}

TEST(a_slip_never_widens_a_range)
{
    static const char *const BAD[] = {"192.0.2.1/24", "0.0.0.0/",       "192.0.2.0/33",
                                      "192.0.2.0/-1", "192.0.2.0/24/8", "/0",
                                      "::1/64",       "::/129",         "0.0.0.0/4294967296"};
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        struct address_range range;
        struct error error;
        CHECK(!address_range_parse(view_of(BAD[i]), &range, &error), "took %s", BAD[i]);
    }
}

TEST(endpoints_survive_the_trip_through_a_socket_address)
{
    static const struct {
        const char *text;
        int family;
        uint16_t port;
    } CASES[] = {{"192.0.2.1:8080", AF_INET, 8080}, {"[2001:db8::1]:65535", AF_INET6, 65535}};
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct endpoint endpoint;
        struct endpoint back;
        struct error error;
        union socket_address raw;
        REQUIRE(endpoint_parse(view_of(CASES[i].text), &endpoint, &error));
        endpoint_to_socket(&endpoint, &raw);
        assert_int_equal(raw.any.sa_family, CASES[i].family);
        assert_int_equal(ntohs(raw.v4.sin_port), CASES[i].port);
        REQUIRE(endpoint_from_socket(&raw.any, &back));
        assert_string_equal(endpoint_format(&back).text, CASES[i].text);
    }
}

TEST(an_endpoint_needs_an_address_and_a_port)
{
    static const char *const BAD[] = {"192.0.2.1",       "192.0.2.1:", ":80",
                                      "192.0.2.1:65536", "::1:80",     "[::1]",
                                      "[::1]80",         "[::1:80",    "localhost:80"};
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        struct endpoint endpoint;
        struct error error;
        CHECK(!endpoint_parse(view_of(BAD[i]), &endpoint, &error), "took %s", BAD[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses_have_one_spelling),
        cmocka_unit_test(loose_spellings_are_refused),
        cmocka_unit_test(ranges_hold_their_own_family_up_to_their_edges),
        cmocka_unit_test(a_slip_never_widens_a_range),
        cmocka_unit_test(endpoints_survive_the_trip_through_a_socket_address),
        cmocka_unit_test(an_endpoint_needs_an_address_and_a_port),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
