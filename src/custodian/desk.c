#include "desk.h"

#include "gate.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#include <stdlib.h>
#include <sys/socket.h>

#define JOBS_MAX (2 * CONFIG_SESSIONS_MAX)

struct request {
    struct pool_job job;
    uint64_t id;
    struct held_key *key; /* once it has passed the gate */
    unsigned edition;     /* of the grant that it passed under */
    struct journal_entry entry;
};

/* A front that does not read its answers has lost track of them: the link is over. */
static void answer(uint64_t id, enum sign_code code, struct view body)
{
    struct frame frame = {.type = FRAME_RESULT, .code = (uint16_t)code, .id = id, .body = body};
    if (wire_send(WIRE_FD_SOCKET, &frame, -1) != WIRE_OK) {
        shutdown(WIRE_FD_SOCKET, SHUT_RDWR);
    }
}

static void end_request(struct desk *desk, struct request *request)
{
    if (request->key) {
        request->key->jobs--;
    }
    buffer_free(&request->entry.members);
    free(request);
    desk->jobs--;
}

/* The one way out for a signature. It leads through the audit log, and is open only while the grant
 * stands as it did at the gate. */
static void finish_request(struct pool_job *job, enum pool_result result)
{
    struct desk *desk = job->context;
    struct request *request = (struct request *)job;
    bool stands = keyring_begin_release(request->key, request->edition);
    const char *why = result == POOL_EXPIRED  ? "no session came free in time"
                      : result != POOL_SIGNED ? "it failed to sign"
                      : !stands               ? "the key's grant changed while it was signing"
                                              : NULL;
    struct error error;
    if (why) {
        journal_record_failure(desk->journal, &request->entry, "sign-failed", why);
        answer(request->id, SIGN_UNAVAILABLE, view_of(why));
    } else if (journal_record_signature(desk->journal, &request->entry, job, &error)) {
        answer(request->id, SIGN_DONE, signature_view(&job->signature));
    } else {
        answer(request->id, SIGN_UNAVAILABLE, view_of(error.text));
    }
    keyring_end_release(request->key);
    end_request(desk, request);
}

static void submit(struct desk *desk, struct request *request, struct held_key *key,
                   const struct frame *frame)
{
    int64_t latest = clock_monotonic_ms() + desk->keyring->charter->token.timeout_ms;
    key->jobs++;
    request->key = key;
    request->edition = key->edition;
    request->job.key = key->pooled;
    request->job.deadline_ms = frame->value < latest ? frame->value : latest;
    journal_describe(&request->entry, frame, key->grant.credential);
    pool_submit(desk->keyring->pool, &request->job);
}

static void take_request(struct desk *desk, const struct frame *frame)
{
    struct error error = {"too many requests are waiting"};
    struct request *request = desk->jobs < JOBS_MAX && journal_is_writable(desk->journal, &error)
                                  ? calloc(1, sizeof *request)
                                  : NULL;
    if (!request) {
        answer(frame->id, SIGN_UNAVAILABLE, view_of(error.text));
        return;
    }
    desk->jobs++;
    request->id = frame->id;
    request->job = (struct pool_job){.done = finish_request, .context = desk};
    struct held_key *key = keyring_find(desk->keyring, frame->key);
    if (key ? gate_admit(&key->grant, frame->body, clock_unix(), &request->job.digest, &error)
            : FAIL(&error, "this token has no such key")) {
        submit(desk, request, key, frame);
        return;
    }
    LOG(WARNING, "signature-refused", log_text("token", desk->keyring->charter->token.name),
        log_text("detail", error.text));
    journal_describe(&request->entry, frame, NULL);
    journal_record_failure(desk->journal, &request->entry, "sign-refused", error.text);
    answer(frame->id, SIGN_REFUSED, view_of(error.text));
    end_request(desk, request);
}

/* The batch is bounded, so that a flood cannot hold up a withdrawal. */
bool desk_read_link(struct desk *desk)
{
    static char storage[WIRE_FRAME_MAX];
    for (int i = 0; i < CONFIG_SESSIONS_MAX; i++) {
        struct frame frame;
        enum wire_status status = wire_receive(WIRE_FD_SOCKET, storage, &frame, NULL);
        if (status == WIRE_BROKEN || (status == WIRE_OK && frame.type != FRAME_SIGN)) {
            LOG(ERROR, "link-broken", log_text("token", desk->keyring->charter->token.name),
                log_text("detail", "the front sent something that is not a signing request"));
            journal_record_event(desk->journal, "link-broken", json_object());
            return false;
        }
        if (status != WIRE_OK) {
            return status == WIRE_AGAIN;
        }
        take_request(desk, &frame);
    }
    return true;
}
