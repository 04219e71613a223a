#include "stirvault/party.h"

#include "support.h"

#include <string.h>

static bool read_uri(const char *uri, struct party *party)
{
    struct error error;
    return party_from_uri(view_of(uri), NULL, party, &error);
}

/* RFC 8224 sections 8.1 and 8.3. */
TEST(a_number_is_found_in_each_kind_of_uri)
{
    static const char *const CASES[][2] = {
        {"tel:+1-215-555-0100", "12155550100"},
        {"TEL:911;phone-context=+1", "911"},
        {"sip:+1(215)555.0100;ext=9@a.test;USER=PHONE", "12155550100"},
        {"sips:12155550100:9@192.0.2.1:5061", "12155550100"},
        {"sip:*67%23@a.test", "*67#"},
        {"sip:%2B%31@a.test", "1"},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct party party;
        CHECK(read_uri(CASES[i][0], &party) && party_is_number(&party), "%s", CASES[i][0]);
        CHECK_VIEW(view_of(party_text(&party)), CASES[i][1]);
        CHECK_VIEW(party_domain(&party), NULL);
    }
}

/* RFC 8224 section 8.5. */
TEST(other_uris_are_normalised)
{
    static const char *const CASES[][3] = {
        {"SIP:%41lice:pw@A.Test:5060;lr?x=y", "sip:alice@a.test", "a.test"},
        {"sips:a%40b.test%2F@[2001:DB8::1]:5061", "sips:a%40b.test%2f@[2001:db8::1]",
         "[2001:db8::1]"},
        {"sip:b.test;x@a.test", "sip:b.test;x@a.test", "a.test"},
        {"sip:1215x@a.test", "sip:1215x@a.test", "a.test"},
        {"sip:%2531@a.test", "sip:%2531@a.test", "a.test"},
        {"sip:Anonymous@a.test;user=phone", "sip:anonymous@a.test", "a.test"},
        {"sip:192.0.2.1", "sip:192.0.2.1", "192.0.2.1"},
        {"URN:Service:SOS.Fire", "urn:service:sos.fire", NULL},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct party party;
        CHECK(read_uri(CASES[i][0], &party) && !party_is_number(&party), "%s", CASES[i][0]);
        CHECK_VIEW(view_of(party_text(&party)), CASES[i][1]);
        CHECK_VIEW(party_domain(&party), CASES[i][2]);
    }
}

TEST(doubtful_uris_are_refused)
{
    static const struct view BAD[] = {
        BYTES(""),          BYTES("tel:"),          BYTES("tel:1x"),
        BYTES("tel:1\0"),   BYTES("tel:1%00"),      BYTES("tel:1%3"),
        BYTES("tel:1%3B2"), BYTES("tel:1;x=%0d"),   BYTES("sip:a%zz@a.test"),
        BYTES("sip:a@"),    BYTES("sip:@a.test"),   BYTES("sip:a@b@a.test"),
        BYTES("sip:a b@c"), BYTES("sip:a@%61.est"), BYTES("sip:a1@a.test;user=phone"),
        BYTES("urn:x:y"),   BYTES("sip:a@a.te/st"), BYTES("mailto:a@a.test"),
    };
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        struct party party;
        struct error error;
        CHECK(!party_from_uri(BAD[i], NULL, &party, &error), "took '%s'", BAD[i].ptr);
    }
}

TEST(a_uri_may_fill_the_limit)
{
    char uri[PARTY_URI_MAX + 2] = "sip:";
    memset(uri + 4, 'a', PARTY_URI_MAX - 4);
    struct party party;
    REQUIRE(read_uri(uri, &party));
    CHECK_VIEW(view_of(party.uri), uri);
    uri[PARTY_URI_MAX] = 'a';
    REQUIRE(!read_uri(uri, &party));
}

static void check_read_as(enum uri_reading uris, const char *expected)
{
    json_t *given =
        json_pack("{s[s]s[ssss]}", "tn", "2", "uri", "sip:b@h", "sip:1@h", "SIP:B@h:1", "sip:a@h");
    struct parties parties = {0};
    struct error error;
    REQUIRE(parties_from_json(given, &(struct party_rules){.uris = uris}, &parties, &error));
    json_t *written = parties_to_json(&parties);
    json_t *wanted = json_loads(expected, 0, NULL);
    CHECK(json_equal(written, wanted), "not %s", expected);
    json_decref(wanted);
    json_decref(written);
    json_decref(given);
    parties_free(&parties);
}

TEST(only_the_signalling_turns_a_uri_into_a_number)
{
    check_read_as(URIS_UNSEEN, "{\"tn\":[\"2\"]}");
    check_read_as(URIS_SIGNALLED, "{\"tn\":[\"1\",\"2\"],\"uri\":[\"sip:a@h\",\"sip:b@h\"]}");
    check_read_as(URIS_CLAIMED, "{\"tn\":[\"2\"],\"uri\":[\"sip:1@h\",\"sip:a@h\",\"sip:b@h\"]}");
}

TEST(nobody_equals_nobody_else)
{
    const struct party nobody = {0};
    const struct party other = {0};
    const struct parties none = {0};
    REQUIRE(!party_equal(&nobody, &other) && !parties_hold(&none, &nobody));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_number_is_found_in_each_kind_of_uri),
        cmocka_unit_test(other_uris_are_normalised),
        cmocka_unit_test(doubtful_uris_are_refused),
        cmocka_unit_test(a_uri_may_fill_the_limit),
        cmocka_unit_test(only_the_signalling_turns_a_uri_into_a_number),
        cmocka_unit_test(nobody_equals_nobody_else),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
