#include "stirvault/encoding.h"

#include "support.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* RFC 4648 section 10, and RFC 7515 appendix C. */
TEST(base64url_matches_the_rfcs)
{
    static const struct {
        const char *bytes, *text, *padded;
    } CASES[] = {
        {"", "", ""},
        {"f", "Zg", "Zg=="},
        {"fo", "Zm8", "Zm8="},
        {"foo", "Zm9v", "Zm9v"},
        {"foob", "Zm9vYg", "Zm9vYg=="},
        {"fooba", "Zm9vYmE", "Zm9vYmE="},
        {"\x03\xEC\xFF\xE0\xC1", "A-z_4ME", "A-z_4ME="},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        struct buffer out = {0};
        base64url_encode(&out, view_of(CASES[i].bytes));
        CHECK_VIEW(buffer_view(&out), CASES[i].text);
        buffer_truncate(&out, 0);
        assert_true(base64url_decode(&out, view_of(CASES[i].text)));
        CHECK_VIEW(buffer_view(&out), CASES[i].bytes);
        buffer_truncate(&out, 0);
        assert_true(base64url_decode(&out, view_of(CASES[i].padded)));
        CHECK_VIEW(buffer_view(&out), CASES[i].bytes);
        buffer_free(&out);
    }
}

TEST(base64url_agrees_with_openssl_on_every_byte)
{
    uint8_t bytes[256];
    for (size_t i = 0; i < sizeof bytes; i++) {
        bytes[i] = (uint8_t)i;
    }
    struct view all = {(const char *)bytes, sizeof bytes};
    struct buffer expected = {0};
    struct buffer out = {0};
    reference_base64url(&expected, all);
    base64url_encode(&out, all);
    CHECK_VIEW(buffer_view(&out), expected.data);
    buffer_truncate(&out, 0);
    assert_true(base64url_decode(&out, buffer_view(&expected)));
    assert_true(view_equal(buffer_view(&out), all));
    buffer_free(&out);
    buffer_free(&expected);
}

TEST(base64url_reads_its_64_characters_and_no_other)
{
    size_t taken = 0;
    for (int byte = 0; byte <= UINT8_MAX; byte++) {
        const char text[] = {(char)byte, 'A', 'A', 'A', '\0'};
        struct buffer out = {0};
        struct buffer again = {0};
        if (base64url_decode(&out, (struct view){text, 4})) {
            taken++;
            reference_base64url(&again, buffer_view(&out));
            CHECK_VIEW(buffer_view(&again), text);
        }
        buffer_free(&out);
        buffer_free(&again);
    }
    assert_int_equal(taken, 64);
}

TEST(base64url_has_no_second_spelling)
{
    static const struct view BAD[] = {
        BYTES("Z"),    BYTES("Zh"),    BYTES("Zm9"),      BYTES("Zg="),
        BYTES("Z==="), BYTES("===="),  BYTES("Zg==Zg=="), BYTES("A+z/4ME"),
        BYTES("Zm 8"), BYTES("Zm8\n"), BYTES("Zm8\0"),    BYTES("Zm8\xC1"),
    };
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        struct buffer out = {0};
        CHECK(!base64url_decode(&out, BAD[i]), "took '%s'", BAD[i].ptr);
        buffer_free(&out);
    }
}

TEST(hex_is_lower_case)
{
    struct buffer out = {0};
    hex_encode(&out, (struct view)BYTES("\x00\x0F\xA5\xFF"));
    CHECK_VIEW(buffer_view(&out), "000fa5ff");
    buffer_free(&out);
}

TEST(a_uuid_is_known_by_its_shape)
{
    static const struct {
        const char *text;
        bool valid;
    } CASES[] = {
        {"f81d4fae-7dec-11d0-a765-00a0c91e6bf6", true},
        {"F81D4FAE-7DEC-11D0-A765-00A0C91E6BF6", true},
        {"00000000-0000-0000-0000-000000000000", true},
        {"f81d4fae-7dec-11d0-a765-00a0c91e6bf", false},
        {"f81d4fae-7dec-11d0-a765-00a0c91e6bf66", false},
        {"f81d4fae7-dec-11d0-a765-00a0c91e6bf6", false},
        {"g81d4fae-7dec-11d0-a765-00a0c91e6bf6", false},
        {"f81d4fae07dec011d00a765000a0c91e6bf6", false},
    };
    for (size_t i = 0; i < ARRAY_LEN(CASES); i++) {
        CHECK(uuid_is_valid(view_of(CASES[i].text)) == CASES[i].valid, "%s", CASES[i].text);
    }
}

/* RFC 9562 section 5.4. */
TEST(generated_uuids_are_version_4)
{
    char previous[UUID_SIZE] = "";
    for (int i = 0; i < 200; i++) {
        char text[UUID_SIZE];
        REQUIRE(uuid_generate(text));
        CHECK(uuid_is_valid(view_of(text)) && text[14] == '4' && strchr("89ab", text[19]), "%s",
              text);
        assert_string_not_equal(text, previous);
        memcpy(previous, text, sizeof previous);
    }
}

TEST(a_child_does_not_repeat_its_parents_uuids)
{
    char own[UUID_SIZE];
    char *childs = mmap(NULL, UUID_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    REQUIRE(childs != MAP_FAILED && uuid_generate(own));
    pid_t child = fork();
    if (child == 0) {
        _exit(!uuid_generate(childs));
    }
    REQUIRE(waitpid(child, NULL, 0) == child && uuid_generate(own));
    assert_true(uuid_is_valid(view_of(childs)));
    assert_string_not_equal(own, childs);
    munmap(childs, UUID_SIZE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(base64url_matches_the_rfcs),
        cmocka_unit_test(base64url_agrees_with_openssl_on_every_byte),
        cmocka_unit_test(base64url_reads_its_64_characters_and_no_other),
        cmocka_unit_test(base64url_has_no_second_spelling),
        cmocka_unit_test(hex_is_lower_case),
        cmocka_unit_test(a_child_does_not_repeat_its_parents_uuids),
        cmocka_unit_test(a_uuid_is_known_by_its_shape),
        cmocka_unit_test(generated_uuids_are_version_4),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
