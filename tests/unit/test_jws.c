#include "stirvault/jws.h"

#include "support.h"

TEST(a_token_has_exactly_three_parts)
{
    static const struct {
        const char *token, *header, *payload, *signature, *input;
    } CASES[] = {
        {"a.bb.c", "a", "bb", "c", "a.bb"},
        {"..c", "", "", "c", "."},
        {"a.b.", "a", "b", "", "a.b"},
        {""},
        {"a"},
        {"a.b"},
        {"a.b.c."},
        {"a.b.c.d.e"},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct jws jws;
        bool split = jws_split(view_of(CASES[i].token), &jws);
        CHECK(split == (CASES[i].input != NULL), "'%s'", CASES[i].token);
        if (split) {
            CHECK_VIEW(jws.header, CASES[i].header);
            CHECK_VIEW(jws.payload, CASES[i].payload);
            CHECK_VIEW(jws.signature, CASES[i].signature);
            CHECK_VIEW(jws.signing_input, CASES[i].input);
        }
    }
}

/* The header of RFC 7515 appendix A.1, which has a line break and its keys out of order. */
TEST(a_part_is_read_loosely_and_written_canonically)
{
    struct error error;
    json_t *header = jws_decode_part(view_of("eyJ0eXAiOiJKV1QiLA0KICJhbGciOiJIUzI1NiJ9"), &error);
    CHECK_VIEW(json_view(json_object_get(header, "typ")), "JWT");
    struct buffer out = {0};
    jws_write_part(&out, header);
    CHECK_VIEW(buffer_view(&out), "eyJhbGciOiJIUzI1NiIsInR5cCI6IkpXVCJ9");
    jws_write_part(&out, NULL);
    assert_true(out.failed);
    buffer_free(&out);
    json_decref(header);
}

TEST(a_part_must_be_an_encoded_object)
{
    static const char *const BAD[] = {"", "{}", "W10" /* [] */,
                                      "eyJhIjoxLCJhIjoyfQ" /* a repeated key */};
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        struct error error;
        CHECK(!jws_decode_part(view_of(BAD[i]), &error), "took '%s'", BAD[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_token_has_exactly_three_parts),
        cmocka_unit_test(a_part_is_read_loosely_and_written_canonically),
        cmocka_unit_test(a_part_must_be_an_encoded_object),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
