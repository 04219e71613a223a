/* stirvault-supervisor: what `stirvault serve` becomes. It reads the files, starts the front and
 * the custodians, and keeps them as the files say. It may run as root, so it links no network or
 * token library. */
#include "launch.h"
#include "notify.h"
#include "reload.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/log.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define TICK_MS 50
#define LOADING_TICK_MS 5
#define WATCH_MS 250
#define FEEDS_RETRY_FIRST_MS 2000
#define FEEDS_RETRY_MAX_MS 120000
#define PAUSE_MS 1000
#define WATCHED_MAX 512

struct supervisor {
    struct server server;
    struct reload reload;
    int signals;
    bool reload_wanted;
    int64_t last_tend_ms;

    /* CA lists and CRLs that could not be taken in are tried again, as the reason may pass. */
    int64_t next_look_ms;
    uint64_t tried_stamp;
    int64_t retry_ms;
    int64_t back_off_ms;
};

static bool should_take_in_feeds(struct supervisor *supervisor)
{
    int64_t now_ms = clock_monotonic_ms();
    if (now_ms < supervisor->next_look_ms) {
        return false;
    }
    supervisor->next_look_ms = now_ms + WATCH_MS;
    uint64_t stamp = config_feeds_stamp(supervisor->server.post.serving.config);
    bool is_news = stamp != supervisor->tried_stamp;
    supervisor->tried_stamp = stamp;
    if (stamp == 0 || (!is_news && now_ms < supervisor->retry_ms)) {
        return false;
    }
    int64_t doubled = supervisor->back_off_ms * 2;
    supervisor->back_off_ms = is_news                        ? FEEDS_RETRY_FIRST_MS
                              : doubled < FEEDS_RETRY_MAX_MS ? doubled
                                                             : FEEDS_RETRY_MAX_MS;
    supervisor->retry_ms = now_ms + supervisor->back_off_ms;
    return true;
}

static bool is_idle(const struct supervisor *supervisor)
{
    return supervisor->reload.phase == RELOAD_IDLE && supervisor->server.has_served &&
           !supervisor->server.stopping;
}

/* A change in a store applies whatever else is under way. If nothing is, its outcome is reported as
 * a reload's. */
static void follow_stores(struct supervisor *supervisor, const char *name)
{
    struct server *server = &supervisor->server;
    struct roster *before = roster_hold(server->tenants.wanted);
    bool changed = false;
    server_require_memory(
        server, tenants_watch(&server->tenants, server->first->stores_dir, name, &changed));
    if (changed && is_idle(supervisor)) {
        reload_begin_for_stores(&supervisor->reload, server, before);
    }
    if (server_apply(server, false) && is_idle(supervisor)) {
        reload_begin_for_stores(&supervisor->reload, server, before);
    }
    roster_release(before);
}

static bool take_revocation(void *context, const struct frame *request, struct error *error)
{
    struct supervisor *supervisor = context;
    char name[72];
    snprintf(name, sizeof name, "%.*s", VIEW_ARG(request->body));
    follow_stores(supervisor, name);
    const struct roster *serving = supervisor->server.tenants.serving;
    struct view known = serving ? serving->revoked
                                : buffer_view(&supervisor->server.tenants.revocations.identities);
    struct digest identity;
    for (struct view rest = request->key; rest.len >= sizeof identity;
         rest = view_skip(rest, sizeof identity)) {
        memcpy(&identity, rest.ptr, sizeof identity);
        if (!revocations_have(known, &identity)) {
            return FAIL(error, "the server cannot read the revocation in %s/%s",
                        supervisor->server.first->stores_dir, name);
        }
    }
    return true;
}

static void consider_reload(struct supervisor *supervisor)
{
    struct server *server = &supervisor->server;
    if (server->stopping) {
        reload_abandon(&supervisor->reload, server);
        callers_promote(&server->callers, WISH_RELOAD, WISH_OUTCOME);
        callers_answer(&server->callers, WISH_OUTCOME, "the server is stopping");
    } else if (server->has_served && reload_gives_way(&supervisor->reload) &&
               (supervisor->reload_wanted || callers_have(&server->callers, WISH_RELOAD))) {
        supervisor->reload_wanted = false;
        reload_begin(&supervisor->reload, server);
    } else if (is_idle(supervisor) && should_take_in_feeds(supervisor)) {
        reload_begin_for_feeds(&supervisor->reload, server);
    }
}

static void tend(struct supervisor *supervisor)
{
    struct server *server = &supervisor->server;
    if (clock_monotonic_ms() > supervisor->last_tend_ms + PAUSE_MS) {
        child_excuse_silence();
    }
    supervisor->last_tend_ms = clock_monotonic_ms();
    notify_watchdog();
    callers_read(&server->callers, server->first->state_dir, take_revocation, supervisor);
    follow_stores(supervisor, NULL);
    if (callers_have(&server->callers, WISH_REVOCATION) && server_is_in_step(server)) {
        log_flush();
        callers_answer(&server->callers, WISH_REVOCATION, NULL);
    }
    consider_reload(supervisor);
    reload_advance(&supervisor->reload, server);
}

static void take_signals(struct supervisor *supervisor)
{
    struct signalfd_siginfo info;
    while (read(supervisor->signals, &info, sizeof info) == sizeof info) {
        if (info.ssi_signo == SIGHUP) {
            supervisor->reload_wanted = true;
        } else if (info.ssi_signo != SIGCHLD && !supervisor->server.stopping) {
            LOG(INFO, "stopping", log_number("signal", info.ssi_signo));
            server_stop(&supervisor->server, EXIT_OK);
        }
    }
}

/* Children beyond WATCHED_MAX are still read, at the next tick. */
static void await_news(struct supervisor *supervisor)
{
    struct server *server = &supervisor->server;
    struct pollfd watched[WATCHED_MAX] = {{.fd = supervisor->signals, .events = POLLIN},
                                          {.fd = server->post.front.control, .events = POLLIN}};
    nfds_t count = 2 + callers_watch(&server->callers, watched + 2);
    for (struct child *child = list_first(&server->crew.custodians); child && count < WATCHED_MAX;
         child = list_next(&child->node)) {
        watched[count++] = (struct pollfd){.fd = child->control, .events = POLLIN};
    }
    poll(watched, count, supervisor->reload.phase == RELOAD_READING ? LOADING_TICK_MS : TICK_MS);
    take_signals(supervisor);
    child_read(&server->post.front);
    for (struct child *child = list_first(&server->crew.custodians); child;
         child = list_next(&child->node)) {
        child_read(child);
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

static enum exit_status supervise(struct supervisor *supervisor)
{
    struct server *server = &supervisor->server;
    reload_begin(&supervisor->reload, server);
    while (server->first && supervisor->signals >= 0) {
        tend(supervisor);
        if (server->stopping && server->post.front.pid == 0 && server->crew.custodians.count == 0) {
            break;
        }
        await_news(supervisor);
    }
    enum exit_status status = server->exit_status == EXIT_OK && server->post.ended_badly
                                  ? EXIT_FAILED
                                  : server->exit_status;
    if (server->has_served) {
        LOG(INFO, "stopped", log_number("status", status));
    }
    reload_abandon(&supervisor->reload, server);
    callers_close(&server->callers);
    post_close(&server->post);
    tenants_free(&server->tenants);
    config_release(server->crew.config);
    config_release(server->first);
    return status;
}

/* Its arguments are those of `stirvault serve`, in one spelling, for people who list processes. */
int main(int argc, char **argv)
{
    if (argc != 4 || strcmp(argv[1], "serve") != 0 || strcmp(argv[2], "-c") != 0) {
        fprintf(stderr, "stirvault-supervisor is started by 'stirvault serve', not by hand\n");
        return EXIT_USAGE;
    }
    const char *slash = strrchr(argv[0], '/');
    prctl(PR_SET_NAME, slash ? slash + 1 : argv[0]);
    /* A thread that reads files may outlive this one, and needs OpenSSL to the end. */
    OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, NULL);
    static struct supervisor supervisor = {
        .server = {.callers.listener = -1, .is_founding = true, .exit_status = EXIT_FAILED}};
    supervisor.server.path = argv[3];
    supervisor.signals = open_signals();
    supervisor.last_tend_ms = clock_monotonic_ms();
    post_init(&supervisor.server.post);
    raise_descriptor_limit();
    launch_tune_allocator();
    notify_open();
    log_open("supervisor");
    enum exit_status status = supervise(&supervisor);
    log_flush();
    return (int)status;
}
