#include "report.h"

#include <poll.h>
#include <string.h>

#define KEYS_PER_FRAME 256

static const int SOCKETS[LISTENER_COUNT] = {WIRE_FD_SOCKET, WIRE_FD_CONTROL};

/* Only while the socket is mostly empty, so that an answer always finds room. */
static bool send_if_room(enum listener listener, const struct frame *frame)
{
    struct pollfd socket = {.fd = SOCKETS[listener], .events = POLLOUT};
    return poll(&socket, 1, 0) == 1 && wire_send(socket.fd, frame, -1) == WIRE_OK;
}

/* A token whose audit key is missing signs on, but is not as it should be. */
static struct told_state find_state(const struct report *report)
{
    static const enum state_code STATES[] = {
        [POOL_STARTING] = STATE_STARTING,
        [POOL_READY] = STATE_READY,
        [POOL_DOWN] = STATE_DOWN,
        [POOL_REFUSED] = STATE_REFUSED,
    };
    const struct keyring *keyring = report->keyring;
    struct pool_status status = pool_status(keyring->pool);
    struct told_state state = {STATES[status.health], status.sessions, status.problem};
    if (state.code == STATE_READY && !journal_is_writable(report->journal, &state.problem)) {
        state.code = STATE_DOWN;
        state.sessions = 0;
    } else if (state.code == STATE_READY && keyring->audit_key) {
        enum pool_standing standing =
            pool_key_standing(keyring->pool, keyring->audit_key->pooled, &state.problem);
        state.code = standing == POOL_KEY_NEW    ? STATE_STARTING
                     : standing == POOL_KEY_LOST ? STATE_REFUSED
                                                 : STATE_READY;
    }
    state.code = report->leaving ? STATE_LEAVING : state.code;
    return state;
}

static bool tell_state(struct report *report, enum listener listener, const struct told_state *now)
{
    struct told_state *told = &report->told[listener];
    struct frame frame = {.type = FRAME_STATE,
                          .code = (uint16_t)now->code,
                          .value = (int64_t)now->sessions,
                          .body = view_of(now->problem.text)};
    bool knows = told->code == now->code && told->sessions == now->sessions &&
                 strcmp(told->problem.text, now->problem.text) == 0;
    if (!knows && !send_if_room(listener, &frame)) {
        return false;
    }
    *told = *now;
    return true;
}

/* Keys of which there is one thing to say. */
struct batch {
    enum listener listener;
    enum key_code code;
    struct error problem;
    struct held_key *keys[KEYS_PER_FRAME];
    struct digest ids[KEYS_PER_FRAME];
    size_t count;
};

static bool send_batch(struct batch *batch)
{
    struct frame frame = {.type = FRAME_KEYS,
                          .code = (uint16_t)batch->code,
                          .key = {(const char *)batch->ids, batch->count * sizeof *batch->ids},
                          .body = view_of(batch->problem.text)};
    if (batch->count > 0 && !send_if_room(batch->listener, &frame)) {
        return false;
    }
    for (; batch->count > 0; batch->count--) {
        batch->keys[batch->count - 1]->told[batch->listener] = batch->code;
    }
    return true;
}

/* In the keyring's order, in which a withdrawn key comes before a new one with its id. */
static bool tell_keys(const struct keyring *keyring, enum listener listener)
{
    static const enum key_code CODES[] = {
        [POOL_KEY_NEW] = KEY_PENDING, [POOL_KEY_GOOD] = KEY_READY, [POOL_KEY_LOST] = KEY_REFUSED};
    struct batch batch = {listener};
    for (struct held_key *key = list_first(&keyring->keys); key; key = list_next(&key->node)) {
        struct error problem;
        problem.text[0] = '\0';
        enum key_code code = key->withdrawn
                                 ? KEY_GONE
                                 : CODES[pool_key_standing(keyring->pool, key->pooled, &problem)];
        if (code == key->told[listener]) {
            continue;
        }
        if ((code != batch.code || code == KEY_REFUSED || batch.count == KEYS_PER_FRAME) &&
            !send_batch(&batch)) {
            return false;
        }
        batch.code = code;
        error_set(&batch.problem, "%s", problem.text);
        batch.ids[batch.count] = key->grant.key.id;
        batch.keys[batch.count++] = key;
    }
    return send_batch(&batch);
}

static void tell_counts(struct report *report)
{
    struct custodian_counts counts = {.recoveries = pool_status(report->keyring->pool).recoveries};
    journal_count(report->journal, &counts);
    struct frame frame = {.type = FRAME_COUNTS, .body = {(const char *)&counts, sizeof counts}};
    if (memcmp(&counts, &report->counts, sizeof counts) != 0 &&
        send_if_room(LISTENER_FRONT, &frame)) {
        report->counts = counts;
    }
}

static bool tell(struct report *report, enum listener listener, const struct told_state *state)
{
    bool told = (state->code == STATE_STARTING && state->sessions == 0) ||
                tell_keys(report->keyring, listener);
    return tell_state(report, listener, state) && told;
}

/* The front hears first, so that it knows whatever the supervisor acts on. But nothing waits for
 * it: by not reading, it could hold up a confirmation. */
bool report_news(struct report *report)
{
    struct told_state state = find_state(report);
    tell(report, LISTENER_FRONT, &state);
    tell_counts(report);
    return tell(report, LISTENER_SUPERVISOR, &state);
}
