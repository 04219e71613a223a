/* stirvault-custodian: a process that holds a token's PIN and loads its module. This thread
 * never enters the module, so it can always answer, and can always end the process. */
#include "desk.h"
#include "report.h"

#include "stirvault/audit_compress.h"
#include "stirvault/clock.h"
#include "stirvault/confine.h"
#include "stirvault/file.h"
#include "stirvault/log.h"
#include "stirvault/parcel.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#define TICK_MS 50
/* How long the front gets to close the link, and then each step of stopping. */
#define LEAVE_MS 5000
#define STOP_SECONDS 2

struct custodian {
    struct charter charter;
    struct pool *pool;
    struct journal *journal;
    struct keyring keyring;
    struct desk desk;
    struct report report;
    int news;            /* the other threads' bell */
    uint64_t obeyed;     /* the serial of the last orders; 0 before the first */
    uint64_t confirmed;  /* likewise, once the supervisor has heard all that followed from them */
    int64_t leave_by_ms; /* 0 until the supervisor says to stop */
};

static void ring(void *context)
{
    eventfd_write(((const struct custodian *)context)->news, 1);
}

/* Only the end of the process frees a thread that is stuck in the module. No exit handler runs,
 * since the module's own might wait for that thread. */
static void give_up(const struct custodian *custodian, const struct error *why)
{
    LOG(ERROR, "custodian-giving-up", log_text("token", custodian->charter.token.name),
        log_text("detail", why->text));
    struct frame frame = {.type = FRAME_STATE, .code = STATE_DOWN, .body = view_of(why->text)};
    wire_send(WIRE_FD_CONTROL, &frame, -1);
    alarm(STOP_SECONDS);
    journal_record_event(custodian->journal, "stop",
                         json_pack("{so}", "reason", json_text(view_of(why->text))));
    log_flush();
    _exit(EXIT_FAILED);
}

/* The token is first approached when there are keys to look for. */
static void obey(struct custodian *custodian, const struct frame *frame, int parcel)
{
    struct error error = {"cannot start its threads"};
    if (!keyring_obey(&custodian->keyring, parcel, &error) ||
        (custodian->obeyed == 0 && !(pool_start(custodian->pool) &&
                                     journal_start(custodian->journal, &custodian->keyring)))) {
        give_up(custodian, &error);
    }
    custodian->obeyed = frame->id;
}

/* The supervisor's socket is the only way in for a grant. */
static void read_control(struct custodian *custodian)
{
    static char storage[WIRE_FRAME_MAX];
    struct frame frame;
    int parcel = -1;
    enum wire_status status = WIRE_OK;
    while ((status = wire_receive(WIRE_FD_CONTROL, storage, &frame, &parcel)) == WIRE_OK) {
        if (frame.type == FRAME_ORDERS) {
            obey(custodian, &frame, parcel);
        }
        file_close(&parcel);
    }
    if (status != WIRE_AGAIN) {
        custodian->leave_by_ms = clock_monotonic_ms() + LEAVE_MS;
        custodian->report.leaving = true;
    }
}

static void tend(struct custodian *custodian, int64_t *next_heartbeat_ms)
{
    eventfd_read(custodian->news, &(eventfd_t){0});
    if (report_news(&custodian->report) && custodian->confirmed != custodian->obeyed) {
        custodian->confirmed = custodian->obeyed;
        *next_heartbeat_ms = 0;
    }
    keyring_tidy(&custodian->keyring);
    struct error error;
    if (!pool_tend(custodian->pool, &error)) {
        give_up(custodian, &error);
    }
    struct frame heartbeat = {.type = FRAME_HEARTBEAT, .id = custodian->confirmed};
    if (clock_monotonic_ms() >= *next_heartbeat_ms &&
        wire_send(WIRE_FD_CONTROL, &heartbeat, -1) == WIRE_OK) {
        *next_heartbeat_ms = clock_monotonic_ms() + WIRE_HEARTBEAT_MS;
    }
}

static void serve(struct custodian *custodian)
{
    for (int64_t next_tick_ms = 0, next_heartbeat_ms = 0;;) {
        struct pollfd watched[] = {
            {.fd = custodian->leave_by_ms ? -1 : WIRE_FD_CONTROL, .events = POLLIN},
            {.fd = WIRE_FD_SOCKET, .events = POLLIN},
            {.fd = custodian->news, .events = POLLIN},
        };
        poll(watched, ARRAY_LEN(watched), TICK_MS);
        if (watched[0].revents) {
            read_control(custodian);
        }
        int64_t now = clock_monotonic_ms();
        if ((watched[1].revents && !desk_read_link(&custodian->desk)) ||
            (custodian->leave_by_ms && now >= custodian->leave_by_ms)) {
            return;
        }
        if (watched[0].revents || watched[2].revents || now >= next_tick_ms) {
            next_tick_ms = now + TICK_MS;
            tend(custodian, &next_heartbeat_ms);
        }
    }
}

static void record_token_event(const char *event, json_t *members, void *journal)
{
    journal_record_event(journal, event, members);
}

static bool prepare(struct charter *charter, struct arena *arena, struct error *error)
{
    struct codec codec = parcel_open(WIRE_FD_CHARTER, arena);
    close(WIRE_FD_CHARTER);
    charter_code(&codec, charter);
    if (!codec_is_whole(&codec)) {
        return FAIL(error, "cannot read its charter");
    }
    token_open_credential(&charter->token);
    return confine_take_user(charter->user, error) && token_set_environment(&charter->token, error);
}

static bool start(struct custodian *custodian, struct error *error)
{
    const struct charter *charter = &custodian->charter;
    custodian->news = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    custodian->journal = journal_open(charter, ring, custodian);
    custodian->pool = pool_new(&charter->token, charter->state_dir, ring, custodian);
    custodian->desk = (struct desk){&custodian->keyring, custodian->journal};
    custodian->report = (struct report){&custodian->keyring, custodian->journal};
    token_observe(record_token_event, custodian->journal);
    return (custodian->news >= 0 && custodian->journal && custodian->pool &&
            keyring_open(&custodian->keyring, charter, custodian->pool)) ||
           FAIL(error, "out of memory or descriptors");
}

/* Work that is still in the token is recorded before the last seal. */
static void stop(struct custodian *custodian)
{
    shutdown(WIRE_FD_SOCKET, SHUT_RDWR);
    log_flush();
    alarm(STOP_SECONDS);
    struct error ignored;
    while (custodian->desk.jobs > 0) {
        pool_tend(custodian->pool, &ignored);
        clock_sleep_ms(1);
    }
    alarm(STOP_SECONDS);
    journal_finish(custodian->journal);
    log_flush();
    alarm(STOP_SECONDS);
    pool_stop(custodian->pool);
    keyring_close(&custodian->keyring);
    journal_free(custodian->journal);
    alarm(0);
}

/* Its one argument, the token's name, is for people who list processes. */
int main(int argc, char **argv)
{
    if (!wire_become_child("custodian") || argc != 2) {
        return EXIT_USAGE;
    }
    static struct custodian custodian;
    struct arena arena = {0};
    struct error error;
    bool prepared = prepare(&custodian.charter, &arena, &error);
    log_open("custodian");
    bool started = prepared && start(&custodian, &error);
    if (started) {
        audit_compress_start(&custodian.charter.audit);
        serve(&custodian);
        audit_compress_stop();
        stop(&custodian);
    } else {
        LOG(ERROR, "custodian-failed", log_text("token", argv[1]), log_text("detail", error.text));
    }
    log_flush();
    arena_free(&arena);
    return started ? EXIT_OK : EXIT_FAILED;
}
