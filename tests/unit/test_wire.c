#include "stirvault/wire.h"

#include "stirvault/file.h"
#include "support.h"

#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define HEADER_LEN 32

/* A frame as wire.h lays it out. */
struct raw {
    // cppcheck-suppress unusedStructMember
    uint8_t version;
    uint8_t type;
    uint16_t code;
    // cppcheck-suppress unusedStructMember
    uint32_t zero;
    uint64_t id;
    int64_t value;
    uint32_t key_len, body_len;
    // cppcheck-suppress unusedStructMember
    char rest[8];
};

static const struct raw RAW = {.version = 1,
                               .type = FRAME_RESULT,
                               .code = 0x1234,
                               .zero = 0,
                               .id = UINT64_MAX,
                               .value = -2,
                               .key_len = 3,
                               .body_len = 5,
                               .rest = "keybody."};
static const struct frame FRAME = {FRAME_RESULT, 0x1234,       UINT64_MAX,
                                   -2,           BYTES("key"), BYTES("body.")};

static int pair[2];
static char storage[WIRE_FRAME_MAX];

static int set_up(void **state __attribute__((unused)))
{
    return wire_pair(pair) ? 0 : -1;
}

static int tear_down(void **state __attribute__((unused)))
{
    file_close(&pair[0]);
    file_close(&pair[1]);
    return 0;
}

static enum wire_status receive_raw(const void *bytes, size_t len, struct frame *frame)
{
    assert_int_equal(send(pair[0], bytes, len, MSG_DONTWAIT), len);
    return wire_receive(pair[1], storage, frame, NULL);
}

TEST(frames_have_the_documented_layout)
{
    assert_int_equal(wire_send(pair[0], &FRAME, -1), WIRE_OK);
    assert_int_equal(recv(pair[1], storage, sizeof storage, MSG_DONTWAIT), sizeof RAW);
    assert_memory_equal(storage, &RAW, sizeof RAW);
    struct frame frame;
    REQUIRE(receive_raw(&RAW, sizeof RAW, &frame) == WIRE_OK);
    assert_true(frame.type == RAW.type && frame.code == RAW.code);
    assert_true(frame.id == RAW.id && frame.value == RAW.value);
    assert_true(frame.key.len == RAW.key_len && frame.body.len == RAW.body_len);
    CHECK_VIEW(frame.key, "key");
    CHECK_VIEW(frame.body, "body.");
}

TEST(broken_frames_are_refused)
{
    static const struct raw BAD[] = {
        {.version = 0, .body_len = 8},
        {.version = 2, .body_len = 8},
        {.version = 1, .zero = 1, .body_len = 8},
        {.version = 1, .body_len = 7},
        {.version = 1, .key_len = 1, .body_len = 8},
        {.version = 1, .key_len = UINT32_MAX, .body_len = 9}, /* 8, in 32 bits */
    };
    struct frame frame;
    for (size_t i = 0; i < ARRAY_LEN(BAD); i++) {
        CHECK(receive_raw(&BAD[i], sizeof BAD[i], &frame) == WIRE_BROKEN, "took row %zu", i);
    }
    for (size_t len = 1; len < sizeof RAW; len++) {
        CHECK(receive_raw(&RAW, len, &frame) == WIRE_BROKEN, "took %zu bytes", len);
    }
}

TEST(the_size_limit_holds_at_both_ends)
{
    static char large[WIRE_FRAME_MAX + 1];
    struct frame frame = {.type = FRAME_SIGN, .body = {large, WIRE_FRAME_MAX - HEADER_LEN + 1}};
    assert_int_equal(wire_send(pair[0], &frame, -1), WIRE_BROKEN);
    frame.body.len--;
    assert_int_equal(wire_send(pair[0], &frame, -1), WIRE_OK);
    assert_int_equal(wire_receive(pair[1], storage, &frame, NULL), WIRE_OK);
    /* Cut to fit, this message would be that good frame again. */
    memcpy(large, storage, sizeof storage);
    assert_int_equal(receive_raw(large, sizeof large, &frame), WIRE_BROKEN);
}

TEST(a_message_holds_as_many_frames_as_fit_and_is_taken_whole_or_not_at_all)
{
    struct buffer message = {0};
    struct frame frame = FRAME;
    for (frame.id = 0; wire_append(&message, &frame);) {
        frame.id++;
    }
    assert_int_equal(frame.id, WIRE_FRAME_MAX / sizeof RAW);
    struct view frames;
    assert_int_equal(wire_send_all(pair[0], buffer_view(&message)), WIRE_OK);
    assert_int_equal(wire_receive_all(pair[1], storage, &frames), WIRE_OK);
    for (uint64_t id = 0; id < WIRE_FRAME_MAX / sizeof RAW; id++) {
        REQUIRE(wire_take(&frames, &frame) && frame.id == id && view_is(frame.body, "body."));
    }
    assert_false(wire_take(&frames, &frame));
    for (size_t len = sizeof RAW + 1; len < 2 * sizeof RAW; len++) {
        wire_send_all(pair[0], (struct view){message.data, len});
        CHECK(wire_receive_all(pair[1], storage, &frames) == WIRE_BROKEN && frames.len == 0,
              "took %zu bytes", len);
    }
    assert_int_equal(receive_raw(message.data, 2 * sizeof RAW, &frame), WIRE_BROKEN);
    buffer_free(&message);
}

TEST(nothing_blocks_and_nothing_is_lost)
{
    struct frame frame = FRAME;
    enum wire_status status = WIRE_OK;
    for (frame.id = 0; status == WIRE_OK; frame.id += status == WIRE_OK) {
        status = wire_send(pair[0], &frame, -1);
    }
    assert_int_equal(status, WIRE_AGAIN);
    for (uint64_t id = 0; id < frame.id; id++) {
        struct frame received;
        REQUIRE(wire_receive(pair[1], storage, &received, NULL) == WIRE_OK && received.id == id);
    }
    assert_int_equal(wire_receive(pair[1], storage, &frame, NULL), WIRE_AGAIN);
}

TEST(a_peers_last_frame_comes_before_its_end)
{
    struct frame frame;
    assert_int_equal(wire_send(pair[0], &FRAME, -1), WIRE_OK);
    file_close(&pair[0]);
    assert_int_equal(wire_receive(pair[1], storage, &frame, NULL), WIRE_OK);
    assert_int_equal(wire_receive(pair[1], storage, &frame, NULL), WIRE_CLOSED);
    assert_int_equal(wire_send(pair[1], &FRAME, -1), WIRE_CLOSED);
}

TEST(a_descriptor_passes_only_where_one_is_expected)
{
    int ends[2];
    int passed = -1;
    char byte = 0;
    struct frame frame;
    REQUIRE(pipe2(ends, O_NONBLOCK) == 0);
    assert_int_equal(wire_send(pair[0], &FRAME, ends[1]), WIRE_OK);
    assert_int_equal(wire_send(pair[0], &FRAME, ends[1]), WIRE_OK);
    file_close(&ends[1]);
    assert_int_equal(wire_receive(pair[1], storage, &frame, NULL), WIRE_BROKEN);
    assert_int_equal(wire_receive(pair[1], storage, &frame, &passed), WIRE_OK);
    assert_int_equal(fcntl(passed, F_GETFD), FD_CLOEXEC);
    assert_int_equal(write(passed, "x", 1), 1);
    file_close(&passed);
    assert_int_equal(read(ends[0], &byte, 1), 1);
    assert_int_equal(read(ends[0], &byte, 1), 0); /* so the refused copy is closed too */
    file_close(&ends[0]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(frames_have_the_documented_layout, set_up, tear_down),
        cmocka_unit_test_setup_teardown(broken_frames_are_refused, set_up, tear_down),
        cmocka_unit_test_setup_teardown(the_size_limit_holds_at_both_ends, set_up, tear_down),
        cmocka_unit_test_setup_teardown(
            a_message_holds_as_many_frames_as_fit_and_is_taken_whole_or_not_at_all, set_up,
            tear_down),
        cmocka_unit_test_setup_teardown(nothing_blocks_and_nothing_is_lost, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_peers_last_frame_comes_before_its_end, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_descriptor_passes_only_where_one_is_expected, set_up,
                                        tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
