/* stirvault-custodian: a process that holds a token's PIN and loads its module. This thread
 * never enters the module, so it can always answer, and can always end the process. */
#include "gate.h"
#include "journal.h"

#include "stirvault/clock.h"
#include "stirvault/confine.h"
#include "stirvault/log.h"
#include "stirvault/token.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <unistd.h>

#define TICK_MS 50
#define JOBS_MAX (2 * CONFIG_SESSIONS_MAX)
/* How long the front gets to close the link, and then each step of stopping. */
#define LEAVE_MS 5000
#define STOP_SECONDS 2

struct custodian {
    const struct config *config;
    const struct config_token *token;
    struct pool *pool;
    struct journal *journal;
    atomic_uint jobs;
    /* Keeps reports in order, and guards `pool`, `journal` and `leave_by_ms`. */
    pthread_mutex_t report_mutex;
    int64_t leave_by_ms; /* 0 until the supervisor says to stop */
};

struct request {
    struct pool_job job;
    uint64_t id;
    struct journal_entry entry;
};

/* A front that does not read its answers has lost track of them: the link is over. */
static void send_to_front(const struct frame *frame)
{
    if (wire_send(WIRE_FD_SOCKET, frame, -1) != WIRE_OK) {
        shutdown(WIRE_FD_SOCKET, SHUT_RDWR);
    }
}

static void answer(uint64_t id, enum sign_code code, struct view body)
{
    send_to_front(
        &(struct frame){.type = FRAME_RESULT, .code = (uint16_t)code, .id = id, .body = body});
}

static void end_request(struct custodian *custodian, struct request *request)
{
    buffer_free(&request->entry.members);
    free(request);
    custodian->jobs--;
}

/* The one way out for a signature, and it leads through the audit log. */
static void finish_request(struct pool_job *job, enum pool_result result)
{
    struct custodian *custodian = job->context;
    struct request *request = (struct request *)job;
    struct error error;
    if (result != POOL_SIGNED) {
        const char *why =
            result == POOL_EXPIRED ? "no session came free in time" : "it failed to sign";
        journal_record_failure(custodian->journal, &request->entry, "sign-failed", why);
        answer(request->id, SIGN_UNAVAILABLE, view_of(why));
    } else if (journal_record_signature(custodian->journal, &request->entry, job, &error)) {
        answer(request->id, SIGN_DONE, signature_view(&job->signature));
    } else {
        answer(request->id, SIGN_UNAVAILABLE, view_of(error.text));
    }
    end_request(custodian, request);
}

static void take_request(struct custodian *custodian, const struct frame *frame)
{
    struct error error = {"too many requests are waiting"};
    struct request *request =
        custodian->jobs < JOBS_MAX && journal_is_writable(custodian->journal, &error)
            ? calloc(1, sizeof *request)
            : NULL;
    if (!request) {
        answer(frame->id, SIGN_UNAVAILABLE, view_of(error.text));
        return;
    }
    custodian->jobs++;
    request->id = frame->id;
    request->job = (struct pool_job){.done = finish_request, .context = custodian};
    if (gate_admit(custodian->config, custodian->token, frame, clock_unix(), &request->job,
                   &error)) {
        journal_describe(&request->entry, frame, request->job.key->credential);
        pool_submit(custodian->pool, &request->job);
        return;
    }
    LOG(WARNING, "signature-refused", log_text("token", custodian->token->name),
        log_text("detail", error.text));
    journal_describe(&request->entry, frame, NULL);
    journal_record_failure(custodian->journal, &request->entry, "sign-refused", error.text);
    answer(frame->id, SIGN_REFUSED, view_of(error.text));
    end_request(custodian, request);
}

/* The front hears first, so that it knows whatever the supervisor acts on. */
static void report(void *context)
{
    static const enum state_code STATES[] = {
        [POOL_STARTING] = STATE_STARTING,
        [POOL_READY] = STATE_READY,
        [POOL_DOWN] = STATE_DOWN,
        [POOL_REFUSED] = STATE_REFUSED,
    };
    struct custodian *custodian = context;
    struct pool_status status;
    pthread_mutex_lock(&custodian->report_mutex);
    if (!custodian->pool) {
        pthread_mutex_unlock(&custodian->report_mutex);
        return;
    }
    pool_status(custodian->pool, &status);
    if (status.sessions > 0 && !journal_is_writable(custodian->journal, &status.problem)) {
        status.health = POOL_DOWN;
        buffer_free(&status.usable);
    }
    struct frame frame = {
        .type = FRAME_STATE,
        .code = (uint16_t)(custodian->leave_by_ms ? STATE_LEAVING : STATES[status.health]),
        .value = (int64_t)status.sessions,
        .key = buffer_view(&status.usable),
        .body = view_of(status.problem.text),
    };
    send_to_front(&frame);
    wire_send(WIRE_FD_CONTROL, &frame, -1);
    pthread_mutex_unlock(&custodian->report_mutex);
    buffer_free(&status.usable);
}

/* False once the link has ended. The batch is bounded, so that a flood cannot starve the rest. */
static bool read_link(struct custodian *custodian)
{
    static char storage[WIRE_FRAME_MAX];
    for (int i = 0; i < CONFIG_SESSIONS_MAX; i++) {
        struct frame frame;
        enum wire_status status = wire_receive(WIRE_FD_SOCKET, storage, &frame, NULL);
        if (status == WIRE_BROKEN || (status == WIRE_OK && frame.type != FRAME_SIGN)) {
            LOG(ERROR, "link-broken", log_text("token", custodian->token->name),
                log_text("detail", "the front sent something that is not a signing request"));
            journal_record_event(custodian->journal, "link-broken", json_object());
            return false;
        }
        if (status != WIRE_OK) {
            return status == WIRE_AGAIN;
        }
        take_request(custodian, &frame);
    }
    return true;
}

static void begin_leaving(struct custodian *custodian)
{
    pthread_mutex_lock(&custodian->report_mutex);
    custodian->leave_by_ms = clock_monotonic_ms() + LEAVE_MS;
    pthread_mutex_unlock(&custodian->report_mutex);
    report(custodian);
}

/* Only the end of the process frees a thread that is stuck in the module. No exit handler runs,
 * since the module's own might wait for that thread. */
static void give_up(const struct custodian *custodian, const struct error *why)
{
    LOG(ERROR, "custodian-giving-up", log_text("token", custodian->token->name),
        log_text("detail", why->text));
    struct frame frame = {.type = FRAME_STATE, .code = STATE_DOWN, .body = view_of(why->text)};
    wire_send(WIRE_FD_CONTROL, &frame, -1);
    alarm(STOP_SECONDS);
    journal_record_event(custodian->journal, "stop",
                         json_pack("{so}", "reason", json_text(view_of(why->text))));
    log_flush();
    _exit(EXIT_FAILED);
}

static void send_counts(const struct custodian *custodian, struct custodian_counts *sent)
{
    struct pool_status status;
    pool_status(custodian->pool, &status);
    buffer_free(&status.usable);
    struct custodian_counts counts = {.recoveries = status.recoveries};
    journal_count(custodian->journal, &counts);
    struct frame frame = {.type = FRAME_COUNTS, .body = {(const char *)&counts, sizeof counts}};
    if (memcmp(&counts, sent, sizeof counts) != 0 &&
        wire_send(WIRE_FD_SOCKET, &frame, -1) == WIRE_OK) {
        *sent = counts;
    }
}

static void serve(struct custodian *custodian)
{
    int64_t next_tick_ms = 0;
    int64_t next_heartbeat_ms = 0;
    struct custodian_counts counts = {0};
    for (;;) {
        struct pollfd sockets[] = {
            {.fd = WIRE_FD_SOCKET, .events = POLLIN},
            {.fd = custodian->leave_by_ms ? -1 : WIRE_FD_CONTROL, .events = POLLIN},
        };
        poll(sockets, ARRAY_LEN(sockets), TICK_MS);
        int64_t now = clock_monotonic_ms();
        if ((sockets[0].revents && !read_link(custodian)) ||
            (custodian->leave_by_ms && now >= custodian->leave_by_ms)) {
            return;
        }
        if (sockets[1].revents) {
            begin_leaving(custodian);
        }
        struct error error;
        if (now >= next_tick_ms) {
            next_tick_ms = now + TICK_MS;
            send_counts(custodian, &counts);
            if (!pool_tend(custodian->pool, &error)) {
                give_up(custodian, &error);
            }
        }
        if (now >= next_heartbeat_ms) {
            next_heartbeat_ms = now + WIRE_HEARTBEAT_MS;
            wire_send(WIRE_FD_CONTROL, &(struct frame){.type = FRAME_HEARTBEAT}, -1);
        }
    }
}

static void record_token_event(const char *event, json_t *members, void *journal)
{
    journal_record_event(journal, event, members);
}

static bool prepare(const struct custodian *custodian, struct error *error)
{
    token_open_credential(custodian->token);
    return confine_take_user(custodian->config->containment.custodian_user, error) &&
           token_set_environment(custodian->token, error);
}

/* Until the process ends, so that no command deletes a key from under it. */
static void hold_key(const struct custodian *custodian, const struct config_key *key)
{
    int lock = config_open_key_lock(custodian->config, key->public_key);
    if (lock < 0 || flock(lock, LOCK_SH | LOCK_NB) != 0) {
        LOG(WARNING, "key-not-held", log_text("token", custodian->token->name),
            log_text("key", key->key.text), log_text("detail", strerror(errno)));
    }
}

static void hold_keys(const struct custodian *custodian)
{
    for (size_t i = 0; i < custodian->config->keys_count; i++) {
        if (config_key_uses(&custodian->config->keys[i], custodian->token)) {
            hold_key(custodian, &custodian->config->keys[i]);
        }
    }
    if (custodian->token->audit_key) {
        hold_key(custodian, custodian->token->audit_key);
    }
}

static bool start(struct custodian *custodian, struct error *error)
{
    custodian->journal = journal_open(custodian->config, custodian->token, report, custodian);
    hold_keys(custodian);
    token_observe(record_token_event, custodian->journal);
    pthread_mutex_lock(&custodian->report_mutex);
    custodian->pool = custodian->journal ? pool_start(custodian->config, custodian->token,
                                                      (struct pool_callbacks){report, custodian})
                                         : NULL;
    pthread_mutex_unlock(&custodian->report_mutex);
    return (custodian->pool && journal_start(custodian->journal, custodian->pool)) ||
           FAIL(error, "cannot start its threads");
}

/* Work that is still in the token is recorded before the last seal. */
static void stop(struct custodian *custodian)
{
    shutdown(WIRE_FD_SOCKET, SHUT_RDWR);
    log_flush();
    alarm(STOP_SECONDS);
    struct error ignored;
    while (custodian->jobs > 0) {
        pool_tend(custodian->pool, &ignored);
        clock_sleep_ms(1);
    }
    alarm(STOP_SECONDS);
    journal_finish(custodian->journal);
    log_flush();
    alarm(STOP_SECONDS);
    pool_stop(custodian->pool);
    journal_free(custodian->journal);
    alarm(0);
}

int main(int argc, char **argv)
{
    if (!wire_become_child("custodian") || argc != 2) {
        return EXIT_USAGE;
    }
    struct error error = {"the configuration has no such token"};
    struct config *config = config_unpack_for_custodian(WIRE_FD_CONFIG, &error);
    close(WIRE_FD_CONFIG);
    struct custodian custodian = {
        .config = config,
        .token = config ? config_find_token(config, view_of(argv[1])) : NULL,
        .report_mutex = PTHREAD_MUTEX_INITIALIZER,
    };
    bool prepared = custodian.token && prepare(&custodian, &error);
    log_open("custodian");
    bool started = prepared && start(&custodian, &error);
    if (started) {
        serve(&custodian);
        stop(&custodian);
        config_release(config);
    } else {
        LOG(ERROR, "custodian-failed", log_text("token", argv[1]), log_text("detail", error.text));
    }
    log_flush();
    return started ? EXIT_OK : EXIT_FAILED;
}
