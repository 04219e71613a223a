#include "stirvault/uri.h"

#include "support.h"

TEST(uris_fall_into_the_parts_of_rfc_3986)
{
    static const struct {
        const char *text, *scheme, *userinfo, *host, *port, *path, *query, *fragment;
    } CASES[] = {
        {"foo://example.com:8042/over/there?name=ferret#nose", "foo", NULL, "example.com", "8042",
         "/over/there", "name=ferret", "nose"},
        {"urn:example:animal", "urn", NULL, NULL, NULL, "example:animal"},
        {"https://a.test", "https", NULL, "a.test", NULL, ""},
        {"https://@a.test:/?#", "https", "", "a.test", "", "/", "", ""},
        {"https://u:p@[2001:db8::7]:8443/%7e", "https", "u:p", "[2001:db8::7]", "8443", "/%7e"},
        {"https://a.test/@b.test", "https", NULL, "a.test", NULL, "/@b.test"},
        {"https://a.test?@b.test/", "https", NULL, "a.test", NULL, "", "@b.test/"},
        {"https://a.test#@b.test?", "https", NULL, "a.test", NULL, "", NULL, "@b.test?"},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct uri uri;
        CHECK(uri_parse(view_of(CASES[i].text), &uri), "refused %s", CASES[i].text);
        CHECK_VIEW(uri.scheme, CASES[i].scheme);
        CHECK_VIEW(uri.userinfo, CASES[i].userinfo);
        CHECK_VIEW(uri.host, CASES[i].host);
        CHECK_VIEW(uri.port, CASES[i].port);
        CHECK_VIEW(uri.path, CASES[i].path);
        CHECK_VIEW(uri.query, CASES[i].query);
        CHECK_VIEW(uri.fragment, CASES[i].fragment);
    }
}

TEST(what_is_no_uri_is_refused)
{
    static const struct view BAD[] = {
        BYTES(""),
        BYTES("a.test/x"),
        BYTES("//a.test/"),
        BYTES("://a.test/"),
        BYTES("1a://a.test/"),
        BYTES("https://a.test/a b"),
        BYTES("https://a.test/\r\n"),
        BYTES("https://a.test/\0"),
        BYTES("https://a.test/>"),
        BYTES("https://a.test\\b"),
        BYTES("https://\xC3\xA9.test/"),
        BYTES("https://a.test/%4"),
        BYTES("https://a.test/%4g"),
        BYTES("https://a.test:x/"),
        BYTES("https://a.test:1:2/"),
        BYTES("https://a@b@c.test/"),
        BYTES("https://[::1/"),
        BYTES("https://[::1]x/"),
        BYTES("https://a]/"),
        BYTES("https://[x.test]/"),
    };
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        struct uri uri;
        CHECK(!uri_parse(BAD[i], &uri), "took '%s'", BAD[i].ptr);
    }
}

/* RFC 3986 section 3.2.2. */
TEST(brackets_hold_an_ipv6_address)
{
    static const char *const BAD[] = {"https://[]/", "https://[cafe]/", "https://[192.0.2.1]/"};
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        struct uri uri;
        CHECK(!uri_parse(view_of(BAD[i]), &uri), "took %s", BAD[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(uris_fall_into_the_parts_of_rfc_3986),
        cmocka_unit_test(what_is_no_uri_is_refused),
        cmocka_unit_test(brackets_hold_an_ipv6_address),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
