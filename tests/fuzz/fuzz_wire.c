/* Frames between the programs: those that are taken from a message are sent as the same bytes.
 * Brief runs: 60000 */
#include "support.h"

#include "stirvault/wire.h"

#include <sys/socket.h>

static void check_several(struct view input)
{
    struct view rest = input;
    struct buffer again = {0};
    for (struct frame frame; input.len <= WIRE_FRAME_MAX && wire_take(&rest, &frame);) {
        CHECK(wire_append(&again, &frame));
    }
    CHECK(view_equal(buffer_view(&again), (struct view){input.ptr, input.len - rest.len}));
    buffer_free(&again);
}

void fuzz(struct view input)
{
    static int pair[2] = {-1, -1};
    static char sent[WIRE_FRAME_MAX];
    CHECK(pair[0] >= 0 || wire_pair(pair));

    check_several(input);
    struct frame frame;
    if (!wire_decode(input, &frame) || input.len > WIRE_FRAME_MAX) {
        return;
    }
    CHECK(lies_within(frame.key, input) && lies_within(frame.body, input));
    CHECK(wire_send(pair[0], &frame, -1) == WIRE_OK);
    ssize_t len = recv(pair[1], sent, sizeof sent, MSG_DONTWAIT);
    CHECK(len > 0 && view_equal((struct view){sent, (size_t)len}, input));
}
