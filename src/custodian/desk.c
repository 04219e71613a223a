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
static void send_answers(struct buffer *message)
{
    if (message->failed || wire_send_all(WIRE_FD_SOCKET, buffer_view(message)) != WIRE_OK) {
        shutdown(WIRE_FD_SOCKET, SHUT_RDWR);
    }
    buffer_free(message);
}

static void add_answer(struct buffer *message, uint64_t id, enum sign_code code, struct view body)
{
    struct frame frame = {.type = FRAME_RESULT, .code = (uint16_t)code, .id = id, .body = body};
    message->failed = !wire_append(message, &frame) || message->failed;
}

static void answer(uint64_t id, enum sign_code code, const char *why)
{
    struct buffer message = {0};
    add_answer(&message, id, code, view_of(why));
    send_answers(&message);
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

static void fail_request(struct request *request, const char *why)
{
    struct desk *desk = request->job.context;
    journal_record_failure(desk->journal, &request->entry, "sign-failed", why);
    answer(request->id, SIGN_UNAVAILABLE, why);
    end_request(desk, request);
}

static void finish_unsigned(struct pool_job *job, enum pool_result result)
{
    fail_request((struct request *)job,
                 result == POOL_EXPIRED ? "no session came free in time" : "it failed to sign");
}

/* The one way out for signatures: through the audit log, in one write, and then to the front. */
static void release(struct desk *desk, struct request *const *requests, size_t count)
{
    const struct journal_entry *entries[POOL_GROUP_MAX] = {0};
    for (size_t i = 0; i < count; i++) {
        journal_add_signature(&requests[i]->entry, &requests[i]->job);
        entries[i] = &requests[i]->entry;
    }
    struct error error;
    bool recorded = journal_record_signatures(desk->journal, entries, count, &error);
    struct buffer message = {0};
    for (size_t i = 0; i < count; i++) {
        add_answer(&message, requests[i]->id, recorded ? SIGN_DONE : SIGN_UNAVAILABLE,
                   recorded ? signature_view(&requests[i]->job.signature) : view_of(error.text));
    }
    send_answers(&message);
    for (size_t i = 0; i < count; i++) {
        keyring_end_release(requests[i]->key);
        end_request(desk, requests[i]);
    }
}

/* That way is open to a signature only while its grant stands as it did at the gate. */
static void finish_signed(struct list *jobs)
{
    struct request *standing[POOL_GROUP_MAX];
    size_t count = 0;
    for (struct request *request = list_take(jobs); request; request = list_take(jobs)) {
        if (keyring_begin_release(request->key, request->edition)) {
            standing[count++] = request;
        } else {
            keyring_end_release(request->key);
            fail_request(request, "the key's grant changed while it was signing");
        }
    }
    if (count > 0) {
        release(standing[0]->job.context, standing, count);
    }
}

static void submit(struct desk *desk, struct request *request, struct held_key *key,
                   const struct frame *frame, const struct admission *admission)
{
    int64_t latest = clock_monotonic_ms() + desk->keyring->charter->token.timeout_ms;
    key->jobs++;
    request->key = key;
    request->edition = key->edition;
    request->job.digest = admission->digest;
    request->job.key = key->pooled;
    request->job.deadline_ms = frame->value < latest ? frame->value : latest;
    journal_describe(&request->entry, frame, admission);
    pool_submit(desk->keyring->pool, &request->job);
}

static void take_request(struct desk *desk, const struct frame *frame)
{
    struct error error = {"too many requests are waiting"};
    struct request *request = desk->jobs < JOBS_MAX && journal_is_writable(desk->journal, &error)
                                  ? calloc(1, sizeof *request)
                                  : NULL;
    if (!request) {
        answer(frame->id, SIGN_UNAVAILABLE, error.text);
        return;
    }
    desk->jobs++;
    request->id = frame->id;
    request->job = (struct pool_job){
        .done = finish_unsigned, .context = desk, .signed_together = finish_signed};
    struct admission admission;
    struct held_key *key = keyring_find(desk->keyring, frame->key);
    if (key ? gate_admit(&key->grant, frame->body, clock_unix(), &admission, &error)
            : FAIL(&error, "this token has no such key")) {
        submit(desk, request, key, frame, &admission);
        return;
    }
    LOG(WARNING, "signature-refused", log_text("token", desk->keyring->charter->token.name),
        log_text("detail", error.text));
    journal_describe(&request->entry, frame, NULL);
    journal_record_failure(desk->journal, &request->entry, "sign-refused", error.text);
    answer(frame->id, SIGN_REFUSED, error.text);
    end_request(desk, request);
}

/* A message with anything else in it is acted on in no part. */
static bool are_requests(struct view frames)
{
    size_t count = 0;
    for (struct frame frame; wire_take(&frames, &frame);) {
        if (frame.type != FRAME_SIGN || ++count > CONFIG_SESSIONS_MAX) {
            return false;
        }
    }
    return true;
}

/* The batch is bounded, so that a flood cannot hold up a withdrawal. */
bool desk_read_link(struct desk *desk)
{
    static char storage[WIRE_FRAME_MAX];
    for (size_t taken = 0; taken < CONFIG_SESSIONS_MAX;) {
        struct view frames;
        enum wire_status status = wire_receive_all(WIRE_FD_SOCKET, storage, &frames);
        if (status == WIRE_BROKEN || !are_requests(frames)) {
            LOG(ERROR, "link-broken", log_text("token", desk->keyring->charter->token.name),
                log_text("detail", "the front sent something that is not a signing request"));
            journal_record_event(desk->journal, "link-broken", json_object());
            return false;
        }
        if (status != WIRE_OK) {
            return status == WIRE_AGAIN;
        }
        for (struct frame frame; wire_take(&frames, &frame); taken++) {
            take_request(desk, &frame);
        }
    }
    return true;
}
