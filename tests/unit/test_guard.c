#include "stirvault/guard.h"

#include "support.h"

#include <stdio.h>
#include <string.h>

/* The guard is called as a pure function: no address here is ever connected to or looked up. */

static const struct config_fetch DEFAULTS = {0};

/* IANA's special-purpose registries, and multicast. A null neighbour is not public either. */
struct span {
    const char *before, *first, *last, *after;
};

static const struct span IPV4[] = {
    {NULL, "0.0.0.0", "0.255.255.255", "1.0.0.0"},
    {"9.255.255.255", "10.0.0.0", "10.255.255.255", "11.0.0.0"},
    {"100.63.255.255", "100.64.0.0", "100.127.255.255", "100.128.0.0"},
    {"126.255.255.255", "127.0.0.0", "127.255.255.255", "128.0.0.0"},
    {"169.253.255.255", "169.254.0.0", "169.254.255.255", "169.255.0.0"},
    {"172.15.255.255", "172.16.0.0", "172.31.255.255", "172.32.0.0"},
    {"191.255.255.255", "192.0.0.0", "192.0.0.255", "192.0.1.0"},
    {"192.0.1.255", "192.0.2.0", "192.0.2.255", "192.0.3.0"},
    {"192.31.195.255", "192.31.196.0", "192.31.196.255", "192.31.197.0"},
    {"192.52.192.255", "192.52.193.0", "192.52.193.255", "192.52.194.0"},
    {"192.88.98.255", "192.88.99.0", "192.88.99.255", "192.88.100.0"},
    {"192.167.255.255", "192.168.0.0", "192.168.255.255", "192.169.0.0"},
    {"192.175.47.255", "192.175.48.0", "192.175.48.255", "192.175.49.0"},
    {"198.17.255.255", "198.18.0.0", "198.19.255.255", "198.20.0.0"},
    {"198.51.99.255", "198.51.100.0", "198.51.100.255", "198.51.101.0"},
    {"203.0.112.255", "203.0.113.0", "203.0.113.255", "203.0.114.0"},
    {"223.255.255.255", "224.0.0.0", "239.255.255.255", NULL},
    {NULL, "240.0.0.0", "255.255.255.255", NULL},
};

#define ONES_4 ":ffff:ffff:ffff:ffff"
#define ONES_5 ":ffff" ONES_4
#define ONES_6 ":ffff" ONES_5
#define ONES_7 ":ffff" ONES_6

static const struct span IPV6[] = {
    {NULL, "::", "::1", NULL},
    {NULL, "64:ff9b:1::", "64:ff9b:1" ONES_5, NULL},
    {NULL, "100::", "100:0:0:1" ONES_4, NULL},
    {"2000" ONES_7, "2001::", "2001:1ff" ONES_6, "2001:200::"},
    {"2001:db7" ONES_6, "2001:db8::", "2001:db8" ONES_6, "2001:db9::"},
    {"2001" ONES_7, "2002::", "2002" ONES_7, "2003::"},
    {"2620:4f:7fff" ONES_5, "2620:4f:8000::", "2620:4f:8000" ONES_5, "2620:4f:8001::"},
    {"3ffe" ONES_7, "3fff::", "3fff:fff" ONES_6, "3fff:1000::"},
    {NULL, "5f00::", "5f00" ONES_7, NULL},
    {NULL, "fc00::", "fdff" ONES_7, NULL},
    {NULL, "fe80::", "febf" ONES_7, NULL},
    {NULL, "fec0::", "feff" ONES_7, NULL},
    {NULL, "ff00::", "ffff" ONES_7, NULL},
};

static bool allows(const struct config_fetch *rules, const char *address, uint16_t port)
{
    struct endpoint endpoint = {.port = port};
    CHECK(address_parse(view_of(address), &endpoint.address), "no address: %s", address);
    return guard_allows(rules, &endpoint);
}

static void expect(const char *prefix, const char *address, bool allowed)
{
    if (address) {
        char text[64];
        snprintf(text, sizeof text, "%s%s", prefix, address);
        CHECK(allows(&DEFAULTS, text, 443) == allowed, "%s is misjudged", text);
    }
}

static void expect_span(const char *prefix, const struct span *span, bool neighbours_allowed)
{
    expect(prefix, span->before, neighbours_allowed);
    expect(prefix, span->first, false);
    expect(prefix, span->last, false);
    expect(prefix, span->after, neighbours_allowed);
}

TEST(special_ipv4_is_refused_to_its_edges_in_every_spelling)
{
    for (size_t i = 0; i < ARRAY_LEN(IPV4); i++) {
        expect_span("", &IPV4[i], true);
        expect_span("::ffff:", &IPV4[i], true);      /* mapped */
        expect_span("64:ff9b::", &IPV4[i], true);    /* NAT64 */
        expect_span("64:ff9b:1::", &IPV4[i], false); /* a site's own NAT64 */
        expect_span("::", &IPV4[i], false);          /* compatible */
        expect_span("::ffff:0:", &IPV4[i], false);   /* translated */
    }
}

static void expect_6to4_refused(const char *ipv4)
{
    struct address address;
    REQUIRE(address_parse(view_of(ipv4), &address));
    struct endpoint endpoint = {{{0x20, 0x02, [15] = 1}}, 443};
    memcpy(endpoint.address.bytes + 2, address.bytes + 12, 4);
    CHECK(!guard_allows(&DEFAULTS, &endpoint), "%s passes as 6to4", ipv4);
}

TEST(special_ipv4_is_refused_inside_6to4)
{
    for (size_t i = 0; i < ARRAY_LEN(IPV4); i++) {
        expect_6to4_refused(IPV4[i].first);
        expect_6to4_refused(IPV4[i].last);
    }
}

TEST(special_ipv6_is_refused_to_its_edges)
{
    for (size_t i = 0; i < ARRAY_LEN(IPV6); i++) {
        expect_span("", &IPV6[i], true);
    }
    expect("", "1fff" ONES_7, false);
    expect("", "4000::", false);
}

TEST(an_exception_opens_only_what_it_names)
{
    static const struct {
        const char *address;
        uint16_t port;
        bool by_default, by_exception;
    } CASES[] = {
        {"127.0.0.1", 443, false, true}, {"127.0.0.1", 9443, false, true},
        {"127.0.0.1", 22, false, false}, {"127.0.0.2", 443, false, false},
        {"::1", 443, false, false},      {"64:ff9b::127.0.0.1", 443, false, false},
        {"11.0.0.0", 8443, true, true},  {"11.0.0.0", 9443, false, true},
        {"11.0.0.0", 80, false, false},
    };
    struct address_range range;
    struct error error;
    int64_t port = 9443;
    REQUIRE(address_range_parse(view_of("127.0.0.1/32"), &range, &error));
    const struct config_fetch rules = {.allow_addresses = &range,
                                       .allow_addresses_count = 1,
                                       .allow_ports = &port,
                                       .allow_ports_count = 1};
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        CHECK(allows(&DEFAULTS, CASES[i].address, CASES[i].port) == CASES[i].by_default, "row %zu",
              i);
        CHECK(allows(&rules, CASES[i].address, CASES[i].port) == CASES[i].by_exception, "row %zu",
              i);
    }
}

/* ATIS-1000074. A null reason means that the URL passes. */
TEST(urls_are_plain_https)
{
    static const char *const CASES[][2] = {
        {"https://a.test/c.pem", NULL},
        {"HTTPS://a.test:443/", NULL},
        {"https://a.test:8443/@", NULL},
        {"http://a.test/", "https"},
        {"file:///c.pem", "https"},
        {"https:a.test", "https"},
        {"https:///c.pem", "https"},
        {"https://a.test\\@b.test/", "https"},
        {"https://a.test/\r\nX:y", "https"},
        {"https://u:p@a.test/", "user"},
        {"https://@a.test/", "user"},
        {"https://a.test/?", "query"},
        {"https://a.test/#", "fragment"},
        {"https://a.test:80/", "port"},
        {"https://a.test:0/", "port"},
        {"https://a.test:65979/", "port"},                /* 443, in 16 bits */
        {"https://a.test:18446744073709552059/", "port"}, /* and in 64 */
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct error error;
        const char *reason = CASES[i][1];
        bool ok = guard_check_url(&DEFAULTS, view_of(CASES[i][0]), &error);
        CHECK(reason ? !ok && strstr(error.text, reason) && !strstr(error.text, ".test") : ok, "%s",
              CASES[i][0]);
    }
}

TEST(a_url_ends_at_1024_characters)
{
    struct buffer url = {0};
    struct error error;
    buffer_printf(&url, "https://a.test/%01010d", 0);
    assert_int_equal(url.len, 1025);
    assert_true(guard_check_url(&DEFAULTS, (struct view){url.data, 1024}, &error));
    assert_false(guard_check_url(&DEFAULTS, buffer_view(&url), &error));
    buffer_free(&url);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(special_ipv4_is_refused_to_its_edges_in_every_spelling),
        cmocka_unit_test(special_ipv4_is_refused_inside_6to4),
        cmocka_unit_test(special_ipv6_is_refused_to_its_edges),
        cmocka_unit_test(an_exception_opens_only_what_it_names),
        cmocka_unit_test(urls_are_plain_https),
        cmocka_unit_test(a_url_ends_at_1024_characters),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
