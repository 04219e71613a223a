/* stirvault-front: the one process that talks to the network. This thread only follows the
 * supervisor, and never waits for anything else. */
#include "front.h"
#include "http/http.h"
#include "service/fitness.h"
#include "service/recorder.h"
#include "watch/admin.h"

#include "stirvault/clock.h"
#include "stirvault/confine.h"
#include "stirvault/file.h"
#include "stirvault/log.h"
#include "stirvault/thread.h"
#include "stirvault/web_cas.h"
#include "stirvault/wire.h"

#include <malloc.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

static struct front front = {.service.mutex = PTHREAD_MUTEX_INITIALIZER,
                             .service.rates.mutex = PTHREAD_MUTEX_INITIALIZER,
                             .service.replay.mutex = PTHREAD_MUTEX_INITIALIZER,
                             .http.mutex = PTHREAD_MUTEX_INITIALIZER,
                             .http.connections.mutex = PTHREAD_MUTEX_INITIALIZER};

/* Held while the server is started or stopped. */
static pthread_mutex_t server_mutex = PTHREAD_MUTEX_INITIALIZER;
static struct MHD_Daemon *server;
static bool stopped;

static void answer_supervisor(bool ok, const struct error *error)
{
    struct frame frame = {
        .type = FRAME_STATE,
        .code = ok ? STATE_READY : STATE_REFUSED,
        .body = view_of(ok ? "" : error->text),
    };
    wire_send(WIRE_FD_CONTROL, &frame, -1);
}

static bool start_serving(struct error *error)
{
    pthread_mutex_lock(&server_mutex);
    if (!server && !stopped && redirect_start(front.redirect, error)) {
        server = http_start(&front.http, WIRE_FD_SOCKET, error);
    }
    bool ok = server || stopped;
    pthread_mutex_unlock(&server_mutex);
    return ok;
}

struct loading {
    int pack;
    int records; /* -1 for none */
};

/* The supervisor sends the next configuration only after the answer to this one. */
static void *load(void *argument)
{
    struct loading *loading = argument;
    struct error error;
    const unsigned parts = CONFIG_API | CONFIG_TRUST | CONFIG_FETCH;
    struct config *config =
        config_unpack(loading->pack, (struct config_needs){parts, parts}, &error);
    file_close(&loading->pack);
    /* A first file comes before the first record for it. A later one waits for success. */
    struct snapshot old = service_hold(&front.service);
    bool is_first = loading->records >= 0 && !(old.config && old.config->verify.record_file);
    snapshot_release(old);
    if (is_first) {
        recorder_redirect(loading->records);
    }
    bool ok = config && front_configure(&front, config, &error) && start_serving(&error);
    if (ok && !is_first) {
        recorder_redirect(loading->records);
    } else if (!is_first) {
        file_close(&loading->records);
    }
    free(loading);
    config_release(config);
    malloc_trim(0); /* reading a large file leaves megabytes that nothing else would use */
    log_flush();    /* so that what it found stands before the supervisor's "reloaded" */
    answer_supervisor(ok, &error);
    return NULL;
}

static void begin_loading(struct loading given)
{
    struct loading *loading = malloc(sizeof given);
    if (loading) {
        *loading = given;
    }
    if (!loading || !thread_detach("load", load, loading)) {
        free(loading);
        file_close(&given.pack);
        file_close(&given.records);
        answer_supervisor(false, &(struct error){"cannot start a thread to load it"});
    }
}

/* The serial of the roster that is being served. */
static uint64_t confirmed;

/* The lists that have come ahead of the next roster. */
static struct dno arrived;

static void take_list(uint16_t part, int fd)
{
    if (part < DNO_PARTS && !arrived.parts[part]) {
        arrived.parts[part] = sealed_list_open(fd);
    } else {
        file_close(&fd);
    }
}

/* A front that cannot follow would go on letting in those who have been removed. */
static void take_roster(uint64_t serial, int fd)
{
    struct snapshot last = service_hold(&front.service);
    struct roster *roster = roster_unpack(fd, last.roster, &arrived);
    dno_free(&arrived);
    snapshot_release(last);
    if (!roster || !service_set_roster(&front.service, roster)) {
        LOG(ERROR, "front-failed",
            log_text("detail", "cannot take in its credentials and clients"));
        log_flush();
        _exit(EXIT_FAILED);
    }
    roster_release(roster);
    file_close(&fd);
    confirmed = serial;
}

/* Takes over `fd`. */
static void obey(const struct frame *frame, int fd)
{
    static int records = -1;
    switch (frame->type) {
    case FRAME_RECORDS:
        file_close(&records);
        records = fd;
        break;
    case FRAME_CONFIG:
        begin_loading((struct loading){fd, records});
        records = -1;
        break;
    case FRAME_LINK:
        signer_add_link(front.service.signer, fd, frame->key, frame->value);
        break;
    case FRAME_LIST:
        take_list(frame->code, fd);
        break;
    case FRAME_ROSTER:
        take_roster(frame->id, fd);
        break;
    case FRAME_ADMIN:
        if (!admin_start(&front.watch, fd, frame->code != 0, (uid_t)frame->value)) {
            LOG(ERROR, "admin-failed", log_text("detail", "cannot start its HTTP server"));
        }
        break;
    case FRAME_REDIRECT:
        redirect_add_socket(front.redirect, (size_t)frame->id, frame->code != 0, fd);
        break;
    case FRAME_SHIPPED:
        front.watch.shipped_until = frame->value;
        break;
    case FRAME_RELOADED:
        front.watch.reload_failed = frame->code != 0;
        break;
    default:
        file_close(&fd);
    }
}

static void follow_supervisor(void)
{
    static char storage[WIRE_FRAME_MAX];
    for (struct certificate_watch watch = {0};;) {
        fitness_watch_certificates(&front.service, &watch);
        wire_send(WIRE_FD_CONTROL, &(struct frame){.type = FRAME_HEARTBEAT, .id = confirmed}, -1);
        poll(&(struct pollfd){.fd = WIRE_FD_CONTROL, .events = POLLIN}, 1, WIRE_HEARTBEAT_MS);
        struct frame frame;
        int fd = -1;
        enum wire_status status = wire_receive(WIRE_FD_CONTROL, storage, &frame, &fd);
        if (status == WIRE_CLOSED) {
            roster_release(watch.roster);
            return;
        }
        if (status == WIRE_OK) {
            obey(&frame, fd);
        }
    }
}

static void log_protection(const char *name, const struct protection *protection)
{
    if (!protection->in_force) {
        LOG(WARNING, "protection-missing", log_text("protection", name),
            log_text("detail", protection->why_not.text));
    }
}

/* Before there is a thread, and before a byte from the network. It tells whether the working
 * directory is the one for trust data, which the front could not reach by its path. */
static bool confine(const char *user)
{
    bool has_directory = fchdir(WIRE_FD_STATE) == 0;
    close(WIRE_FD_STATE);
    OPENSSL_init_crypto(OPENSSL_INIT_LOAD_CONFIG, NULL);
    struct buffer cas = {0};
    web_cas_list(&cas);
    struct confinement confinement = confine_front(user, has_directory, buffer_view(&cas));
    buffer_free(&cas);
    log_open("front");
    log_protection("user", &confinement.user);
    log_protection("landlock", &confinement.landlock);
    log_protection("seccomp", &confinement.seccomp);
    return has_directory;
}

int main(int argc, char **argv)
{
    if (!wire_become_child("front")) {
        return EXIT_USAGE;
    }
    bool has_directory = confine(argc > 1 ? argv[1] : NULL);
    if (!front_open(&front, has_directory ? "." : "/nonexistent")) {
        LOG(ERROR, "front-failed", log_text("detail", "cannot start its threads"));
        log_flush();
        return EXIT_FAILED;
    }
    follow_supervisor();
    pthread_mutex_lock(&server_mutex);
    stopped = true;
    if (server) {
        http_stop(&front.http, server);
    }
    front.service.draining = true;
    redirect_stop(front.redirect);
    pthread_mutex_unlock(&server_mutex);
    recorder_flush();
    verifier_save(front.service.verifier);
    log_flush();
    return EXIT_OK;
}
