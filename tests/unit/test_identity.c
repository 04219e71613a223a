#include "stirvault/identity.h"

#include "support.h"

/* RFC 8224 section 4.1, with the parameter syntax of RFC 3261 section 25.1. */
TEST(parameters_are_found_however_they_are_written)
{
    static const struct {
        const char *text, *info, *alg, *ppt;
        bool bracketed;
    } CASES[] = {
        {"a.b.c;info=<u:x>;alg=ES256;ppt=shaken", "u:x", "ES256", "shaken", true},
        {"a.b.c;PPT=\"shaken\";Info=<u:x>", "u:x", NULL, "shaken", true},
        {" a.b.c ;\r\n\tinfo = <u:x> ; alg = ES256 ", "u:x", "ES256", NULL, true},
        {"a.b.c;info=<u:x;ppt=div>", "u:x;ppt=div", NULL, NULL, true},
        {"a.b.c;x=\"\\\";ppt=div\";flag;ppt=shaken", NULL, NULL, "shaken", false},
        {"a.b.c;information=<u:x>", NULL, NULL, NULL, false},
        {"a.b.c;info=u:x", "u:x", NULL, NULL, false},
        {"a.b.c;ppt;alg=", NULL, "", "", false},
        {"a.b.c", NULL, NULL, NULL, false},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct identity identity;
        struct error error;
        CHECK(identity_parse(view_of(CASES[i].text), &identity, &error), "%s", CASES[i].text);
        CHECK_VIEW(identity.token, "a.b.c");
        CHECK_VIEW(identity.info, CASES[i].info);
        CHECK_VIEW(identity.alg, CASES[i].alg);
        CHECK_VIEW(identity.ppt, CASES[i].ppt);
        CHECK(identity.info_bracketed == CASES[i].bracketed, "%s", CASES[i].text);
    }
}

TEST(ambiguous_parameters_are_refused)
{
    static const char *const BAD[] = {"t;info=<u:x>;INFO=<u:y>",
                                      "t;alg=ES256;alg=ES256",
                                      "t;ppt;ppt=shaken",
                                      "t;ppt=\"shaken",
                                      "t;x=\"\\\"",
                                      "t;x=\"\\"};
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        struct identity identity;
        struct error error;
        CHECK(!identity_parse(view_of(BAD[i]), &identity, &error), "took %s", BAD[i]);
    }
}

TEST(ppt_is_quoted_on_request)
{
    struct buffer out = {0};
    identity_write_parameters(&out, "https://a.test/c", "shaken", false);
    CHECK_VIEW(buffer_view(&out), ";info=<https://a.test/c>;alg=ES256;ppt=shaken");
    buffer_truncate(&out, 0);
    identity_write_parameters(&out, "https://a.test/c", "shaken", true);
    CHECK_VIEW(buffer_view(&out), ";info=<https://a.test/c>;alg=ES256;ppt=\"shaken\"");
    buffer_free(&out);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(parameters_are_found_however_they_are_written),
        cmocka_unit_test(ambiguous_parameters_are_refused),
        cmocka_unit_test(ppt_is_quoted_on_request),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
