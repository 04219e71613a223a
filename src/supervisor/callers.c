#include "callers.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"

#include <sys/socket.h>

#define SILENCE_MAX_MS 5000

static void dismiss(struct callers *callers, size_t index)
{
    file_close(&callers->waiting[index].fd);
    callers->waiting[index] = callers->waiting[--callers->count];
}

static void answer(struct callers *callers, size_t index, const char *problem)
{
    struct frame frame = {.type = FRAME_STATE,
                          .code = problem ? STATE_REFUSED : STATE_READY,
                          .body = view_of(problem)};
    wire_send(callers->waiting[index].fd, &frame, -1);
    dismiss(callers, index);
}

/* The batch is bounded, since anyone may connect. */
static void admit(struct callers *callers, const char *state_dir)
{
    for (size_t i = 0; i < CALLERS_MAX && callers->count < CALLERS_MAX; i++) {
        int fd = accept4(callers->listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (fd < 0) {
            return;
        }
        if (control_trusts_peer(fd, state_dir)) {
            callers->waiting[callers->count++] =
                (struct waiting){fd, .since_ms = clock_monotonic_ms()};
        } else {
            file_close(&fd);
        }
    }
}

static void hear(struct callers *callers, size_t index, revocation_handler *handler, void *context)
{
    static char storage[WIRE_FRAME_MAX];
    struct waiting *caller = &callers->waiting[index];
    struct frame frame;
    struct error error = {"this server does not know that request"};
    enum wire_status status = wire_receive(caller->fd, storage, &frame, NULL);
    bool is_unsaid = caller->wish == WISH_UNSAID;
    if (status == WIRE_AGAIN &&
        (!is_unsaid || clock_monotonic_ms() < caller->since_ms + SILENCE_MAX_MS)) {
        return;
    }
    if (status != WIRE_OK || frame.type != FRAME_REQUEST || !is_unsaid) {
        dismiss(callers, index);
    } else if (frame.code == CONTROL_RELOAD) {
        caller->wish = WISH_RELOAD;
    } else if (frame.code == CONTROL_REVOKED && handler(context, &frame, &error)) {
        caller->wish = WISH_REVOCATION;
    } else {
        answer(callers, index, error.text);
    }
}

void callers_read(struct callers *callers, const char *state_dir, revocation_handler *handler,
                  void *context)
{
    admit(callers, state_dir);
    for (size_t i = callers->count; i-- > 0;) {
        hear(callers, i, handler, context);
    }
}

size_t callers_watch(const struct callers *callers, struct pollfd *watched)
{
    for (size_t i = 0; i < callers->count; i++) {
        watched[i] = (struct pollfd){.fd = callers->waiting[i].fd, .events = POLLIN};
    }
    watched[callers->count] = (struct pollfd){
        .fd = callers->count < CALLERS_MAX ? callers->listener : -1, .events = POLLIN};
    return callers->count + 1;
}

bool callers_have(const struct callers *callers, enum caller_wish wish)
{
    bool found = false;
    for (size_t i = 0; i < callers->count; i++) {
        found |= callers->waiting[i].wish == wish;
    }
    return found;
}

void callers_promote(struct callers *callers, enum caller_wish from, enum caller_wish to)
{
    for (size_t i = 0; i < callers->count; i++) {
        callers->waiting[i].wish = callers->waiting[i].wish == from ? to : callers->waiting[i].wish;
    }
}

void callers_answer(struct callers *callers, enum caller_wish wish, const char *problem)
{
    for (size_t i = callers->count; i-- > 0;) {
        if (callers->waiting[i].wish == wish) {
            answer(callers, i, problem);
        }
    }
}

void callers_close(struct callers *callers)
{
    file_close(&callers->listener);
    while (callers->count > 0) {
        dismiss(callers, 0);
    }
}
