#include "supervisor.h"

#include "notify.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/log.h"

#include <poll.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define TICK_MS 50
#define WATCH_MS 250
#define LIVE_RETRY_FIRST_MS 2000
#define LIVE_RETRY_MAX_MS 120000
#define PAUSE_MS 1000
#define AUDIT_RETRY_MS 5000
#define WATCHED_MAX 256
#define BACK_OFF_FIRST_MS 10
#define BACK_OFF_MAX_MS 500
#define FRONT_BACK_OFF_MAX_MS 5000
#define FRONT_STOP_MS 5000 /* on top of the requests' deadline */
#define CUSTODIAN_STOP_MS 12000

void supervisor_stop(struct supervisor *supervisor, enum exit_status status)
{
    if (supervisor->stopping) {
        return;
    }
    supervisor->stopping = true;
    supervisor->exit_status = status;
    reload_abandon(supervisor);
    notify_send("STOPPING=1");
    sockets_close(&supervisor->sockets);
    const struct config *config = supervisor->serving.config;
    child_stop(supervisor->front, FRONT_STOP_MS + (config ? config->api.deadline_ms : 0));
}

/* Gives the front the links of these custodians that it does not have yet. */
static void hand_over_links(struct supervisor *supervisor, const struct list *custodians)
{
    for (struct child *child = list_first(custodians); child; child = list_next(&child->node)) {
        struct frame frame = {.type = FRAME_LINK, .key = view_of(child->token)};
        if (child->link >= 0 &&
            wire_send(supervisor->front->control, &frame, child->link) == WIRE_OK) {
            file_close(&child->link);
        }
    }
}

static void pass_to_front(const struct supervisor *supervisor, const struct frame *frame, int fd)
{
    if (fd >= 0) {
        wire_send(supervisor->front->control, frame, fd);
    }
}

void supervisor_tell_of_reload(const struct supervisor *supervisor)
{
    struct frame frame = {.type = FRAME_RELOADED, .code = supervisor->reload_failed};
    wire_send(supervisor->front->control, &frame, -1);
}

static bool start_front(struct supervisor *supervisor, const struct config *config,
                        struct error *error)
{
    const struct sockets *sockets = &supervisor->sockets;
    if (!child_start_front(supervisor->front, config->containment.front_user, sockets->api,
                           supervisor->trust_dir, error)) {
        return false;
    }
    struct frame local = {.type = FRAME_ADMIN, .code = true, .value = geteuid()};
    pass_to_front(supervisor, &local, sockets->local);
    pass_to_front(supervisor, &(struct frame){.type = FRAME_ADMIN}, sockets->admin);
    supervisor_tell_of_reload(supervisor);
    return true;
}

bool supervisor_configure_front(struct supervisor *supervisor, const struct generation *generation,
                                struct error *error)
{
    struct child *front = supervisor->front;
    if (front->pid == 0 && !start_front(supervisor, generation->config, error)) {
        return false;
    }
    pass_to_front(supervisor, &(struct frame){.type = FRAME_RECORDS}, generation->records);
    hand_over_links(supervisor, &supervisor->custodians);
    hand_over_links(supervisor, &supervisor->candidates);
    front->state = STATE_STARTING;
    return wire_send(front->control, &(struct frame){.type = FRAME_CONFIG}, generation->pack) ==
               WIRE_OK ||
           FAIL(error, "the front does not answer");
}

static void plan_restart(struct child *child, int64_t longest_ms)
{
    child->due_ms = clock_monotonic_ms() + child->back_off_ms;
    int64_t doubled = child->back_off_ms > 0 ? child->back_off_ms * 2 : BACK_OFF_FIRST_MS;
    child->back_off_ms = doubled < longest_ms ? doubled : longest_ms;
}

static bool is_due(const struct child *child)
{
    return child->pid == 0 && clock_monotonic_ms() >= child->due_ms;
}

/* With the head of its chain, so that the loss of that chain, or of its end, is noticed. */
static bool record_custodian(struct supervisor *supervisor, const struct child *child,
                             const char *event, pid_t pid)
{
    struct audit_head head;
    struct error error;
    if (audit_read_head(supervisor->latest, child->chain, &head, &error) &&
        audit_record(supervisor->latest, AUDIT_KIND_SUPERVISOR, event,
                     json_pack("{sssiso}", "token", child->token, "pid", (int)pid, "head",
                               audit_head_to_json(&head)),
                     &error)) {
        return true;
    }
    LOG(ERROR, "audit-failed", log_text("token", child->token), log_text("detail", error.text));
    supervisor->next_audit_ms = clock_monotonic_ms() + AUDIT_RETRY_MS;
    return false;
}

/* child_tend, with the audit log kept. */
static bool watch_custodian(struct supervisor *supervisor, struct child *child)
{
    pid_t pid = child->pid;
    if (pid > 0 && child->chain[0] && !child->start_recorded &&
        clock_monotonic_ms() >= supervisor->next_audit_ms) {
        child->start_recorded = record_custodian(supervisor, child, "custodian-start", pid);
    }
    bool cleanly = true;
    bool exited = child_tend(child, &cleanly);
    /* After a clean stop the chain ends with a seal, and a record here could never get one. */
    if (exited && !cleanly && child->chain[0]) {
        record_custodian(supervisor, child, "custodian-lost", pid);
    }
    return exited;
}

static void tend_front(struct supervisor *supervisor)
{
    struct child *front = supervisor->front;
    bool cleanly = true;
    if (child_tend(front, &cleanly)) {
        plan_restart(front, FRONT_BACK_OFF_MAX_MS);
        if (supervisor->stopping && !cleanly && supervisor->exit_status == EXIT_OK) {
            supervisor->exit_status = EXIT_FAILED;
        }
    }
    if (supervisor->stopping || supervisor->phase == RELOAD_FRONT || !supervisor->serving.config) {
        return;
    }
    struct error error;
    if (front->state == STATE_READY) {
        front->back_off_ms = 0;
    } else if (front->state == STATE_REFUSED && front->pid > 0 && front->stop_by_ms == 0) {
        /* A new front could not load what the last one was serving. */
        LOG(ERROR, "front-refused", log_text("detail", front->problem.text));
        child_stop(front, FRONT_STOP_MS);
    } else if (is_due(front) &&
               !supervisor_configure_front(supervisor, &supervisor->serving, &error)) {
        LOG(ERROR, "restart-failed", log_text("detail", error.text));
        plan_restart(front, FRONT_BACK_OFF_MAX_MS);
    }
}

static void tend_custodian(struct supervisor *supervisor, struct child *child)
{
    struct error error;
    if (child->founding && child->state == STATE_REFUSED) {
        error_set(&error, "token '%s': %s", child->token, child->problem.text);
        reload_fail_start_up(supervisor, EXIT_USAGE, &error);
    }
    child->founding = child->founding && child->state == STATE_STARTING;
    if (child->usable.len > 0) {
        child->back_off_ms = 0;
    }
    if (watch_custodian(supervisor, child)) {
        plan_restart(child, BACK_OFF_MAX_MS);
    }
    /* While the server drains, requests under way still need a custodian. */
    if (is_due(child) && supervisor->front->pid > 0 &&
        !child_start_custodian(child, supervisor->serving.pack, &error)) {
        LOG(ERROR, "restart-failed", log_text("token", child->token),
            log_text("detail", error.text));
        plan_restart(child, BACK_OFF_MAX_MS);
    }
}

static void tend_retiring(struct supervisor *supervisor)
{
    bool all_go = supervisor->stopping && supervisor->front->pid == 0;
    while (all_go && supervisor->custodians.count > 0) {
        list_append(&supervisor->retiring, list_take(&supervisor->custodians));
    }
    struct child *next = NULL;
    for (struct child *child = list_first(&supervisor->retiring); child; child = next) {
        next = list_next(&child->node);
        if (all_go || clock_monotonic_ms() >= child->due_ms) {
            child_stop(child, CUSTODIAN_STOP_MS);
        }
        watch_custodian(supervisor, child);
        if (child->pid == 0) {
            list_remove(&supervisor->retiring, &child->node);
            child_free(child);
        }
    }
}

static bool should_take_in(const struct config *serving, enum config_live kind,
                           struct live_watch *watch)
{
    uint64_t stamp = config_live_stamp(serving, kind);
    bool is_news = stamp != watch->tried_stamp;
    watch->tried_stamp = stamp;
    if (stamp == 0 || (!is_news && clock_monotonic_ms() < watch->retry_ms)) {
        return false;
    }
    watch->back_off_ms = is_news                                      ? LIVE_RETRY_FIRST_MS
                         : watch->back_off_ms * 2 < LIVE_RETRY_MAX_MS ? watch->back_off_ms * 2
                                                                      : LIVE_RETRY_MAX_MS;
    watch->retry_ms = clock_monotonic_ms() + watch->back_off_ms;
    return true;
}

static void consider_reload(struct supervisor *supervisor)
{
    if (supervisor->reload_wanted) {
        supervisor->reload_wanted = false;
        reload_begin(supervisor, LIVE_NOT);
        return;
    }
    if (clock_monotonic_ms() < supervisor->next_watch_ms) {
        return;
    }
    supervisor->next_watch_ms = clock_monotonic_ms() + WATCH_MS;
    for (enum config_live kind = LIVE_TRUST; kind < LIVE_COUNT && supervisor->phase == RELOAD_IDLE;
         kind++) {
        if (should_take_in(supervisor->serving.config, kind, &supervisor->live[kind])) {
            reload_begin(supervisor, kind);
        }
    }
}

static void tend(struct supervisor *supervisor)
{
    if (clock_monotonic_ms() > supervisor->last_tend_ms + PAUSE_MS) {
        child_excuse_silence();
    }
    supervisor->last_tend_ms = clock_monotonic_ms();
    notify_watchdog();
    tend_front(supervisor);
    for (struct child *child = list_first(&supervisor->custodians); child;
         child = list_next(&child->node)) {
        tend_custodian(supervisor, child);
    }
    hand_over_links(supervisor, &supervisor->custodians);
    for (struct child *child = list_first(&supervisor->candidates); child;
         child = list_next(&child->node)) {
        watch_custodian(supervisor, child);
    }
    if (supervisor->phase == RELOAD_IDLE && !supervisor->stopping) {
        consider_reload(supervisor);
    }
    reload_advance(supervisor);
    tend_retiring(supervisor);
}

static void take_signals(struct supervisor *supervisor, int signals)
{
    struct signalfd_siginfo info;
    while (read(signals, &info, sizeof info) == sizeof info) {
        if (info.ssi_signo == SIGHUP) {
            supervisor->reload_wanted = true;
        } else if (info.ssi_signo != SIGCHLD && !supervisor->stopping) {
            LOG(INFO, "stopping", log_number("signal", info.ssi_signo));
            supervisor_stop(supervisor, EXIT_OK);
        }
    }
}

/* Children beyond WATCHED_MAX are still read, at the next tick. */
static void await_news(struct supervisor *supervisor, int signals)
{
    const struct list *lists[] = {&supervisor->custodians, &supervisor->candidates,
                                  &supervisor->retiring};
    struct pollfd watched[WATCHED_MAX] = {{.fd = signals, .events = POLLIN},
                                          {.fd = supervisor->front->control, .events = POLLIN}};
    nfds_t count = 2;
    for (size_t i = 0; i < ARRAY_LEN(lists); i++) {
        for (struct child *child = list_first(lists[i]); child && count < WATCHED_MAX;
             child = list_next(&child->node)) {
            watched[count++] = (struct pollfd){.fd = child->control, .events = POLLIN};
        }
    }
    poll(watched, count, TICK_MS);
    take_signals(supervisor, signals);
    child_read(supervisor->front);
    for (size_t i = 0; i < ARRAY_LEN(lists); i++) {
        for (struct child *child = list_first(lists[i]); child; child = list_next(&child->node)) {
            child_read(child);
        }
    }
}

static int open_signals(void)
{
    static const int TAKEN[] = {SIGTERM, SIGINT, SIGHUP, SIGCHLD};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < ARRAY_LEN(TAKEN); i++) {
        sigaddset(&set, TAKEN[i]);
    }
    sigprocmask(SIG_BLOCK, &set, NULL);
    signal(SIGCHLD, SIG_DFL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    return signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
}

static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

enum exit_status supervisor_run(const char *path)
{
    int signals = open_signals();
    raise_descriptor_limit();
    child_tune_allocator();
    notify_open();
    log_open("supervisor");
    struct supervisor supervisor = {
        .path = path,
        .sockets = {-1, -1, -1},
        .trust_dir = -1,
        .last_tend_ms = clock_monotonic_ms(),
        .serving = {NULL, -1, -1},
        .next = {NULL, -1, -1},
        .front = child_new(NULL),
        .reload_wanted = true,
        .exit_status = EXIT_FAILED,
    };
    while (supervisor.front && signals >= 0) {
        tend(&supervisor);
        if (supervisor.stopping && supervisor.front->pid == 0 && supervisor.retiring.count == 0) {
            break;
        }
        await_news(&supervisor, signals);
    }
    if (supervisor.serving.config) {
        LOG(INFO, "stopped", log_number("status", supervisor.exit_status));
    }
    child_free(supervisor.front);
    generation_free(&supervisor.serving);
    config_release(supervisor.latest);
    file_close(&signals);
    log_flush();
    return supervisor.exit_status;
}
