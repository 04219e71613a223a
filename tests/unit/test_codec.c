#include "stirvault/file.h"
#include "stirvault/parcel.h"

#include "support.h"

#include <sys/mman.h>
#include <unistd.h>

struct sample {
    int64_t number;
    const char *text;
    const char *nothing;
    struct view bytes;
    const char **names;
    size_t names_count;
};

static void sample_code(struct codec *codec, struct sample *sample)
{
    CODEC_VALUE(codec, sample->number);
    codec_text(codec, &sample->text);
    codec_text(codec, &sample->nothing);
    codec_view(codec, &sample->bytes);
    sample->names = codec_array(codec, sample->names, &sample->names_count, sizeof *sample->names);
    for (size_t i = 0; i < sample->names_count; i++) {
        codec_text(codec, &sample->names[i]);
    }
}

static struct buffer write_sample(void)
{
    const char *names[] = {"", "exactly8", "b"};
    struct sample sample = {-5, "text", NULL, BYTES("a\0b"), names, ARRAY_LEN(names)};
    struct buffer bytes = {0};
    sample_code(&(struct codec){.out = &bytes}, &sample);
    return bytes;
}

TEST(what_is_written_is_read_from_a_parcel)
{
    struct buffer bytes = write_sample();
    struct error error;
    int fd = parcel_make("sample", &bytes, &error);
    struct arena arena = {0};
    struct codec codec = parcel_open(fd, &arena);
    struct sample sample = {.nothing = "something"};
    sample_code(&codec, &sample);
    REQUIRE(codec_is_whole(&codec) && sample.number == -5 && !sample.nothing);
    CHECK_VIEW(view_of(sample.text), "text");
    REQUIRE(view_equal(sample.bytes, (struct view)BYTES("a\0b")) && sample.names_count == 3);
    CHECK_VIEW(view_of(sample.names[0]), "");
    CHECK_VIEW(view_of(sample.names[1]), "exactly8");
    arena_free(&arena);
    file_close(&fd);
}

TEST(less_or_more_than_was_written_is_not_whole)
{
    struct buffer bytes = write_sample();
    size_t whole = bytes.len;
    buffer_add_text(&bytes, "more");
    for (size_t len = 0; len <= bytes.len; len++) {
        struct arena arena = {0};
        struct codec codec = {.in = {bytes.data, len}, .arena = &arena};
        struct sample sample = {0};
        sample_code(&codec, &sample);
        CHECK(codec_is_whole(&codec) == (len == whole), "%zu of %zu bytes", len, whole);
        arena_free(&arena);
    }
    buffer_free(&bytes);
}

TEST(a_parcel_cannot_be_altered_and_an_unsealed_file_is_none)
{
    struct buffer bytes = write_sample();
    int unsealed = memfd_create("unsealed", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    REQUIRE(file_write_all(unsealed, buffer_view(&bytes)));
    struct error error;
    int fd = parcel_make("sample", &bytes, &error);
    REQUIRE(fd >= 0 && pwrite(fd, "x", 1, 0) < 0 && ftruncate(fd, 0) != 0);
    struct arena arena = {0};
    REQUIRE(parcel_open(unsealed, &arena).failed && parcel_open(-1, &arena).failed);
    arena_free(&arena);
    file_close(&unsealed);
    file_close(&fd);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_is_written_is_read_from_a_parcel),
        cmocka_unit_test(less_or_more_than_was_written_is_not_whole),
        cmocka_unit_test(a_parcel_cannot_be_altered_and_an_unsealed_file_is_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
