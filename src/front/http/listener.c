#include "listener.h"

#include "stirvault/address.h"
#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#define TICK_MS 100
#define FULL_TICK_MS 2
#define BATCH 16
#define LINGER_MS 1000
#define LINGERING_MAX 32
#define CONNECTIONS_MAX 16384
#define DESCRIPTORS_KEPT_BACK 1024

struct lingering {
    int fd; /* -1 for a free slot */
    int64_t until_ms;
};

struct listener {
    connection_taker *take;
    void *context;
    int wake;
    struct connections *connections;
    size_t limit;
    pthread_mutex_t mutex; /* guards the rest */
    int socket;
    struct lingering lingering[LINGERING_MAX];
};

size_t listener_connection_limit(void)
{
    struct rlimit limit = {1024, 1024};
    getrlimit(RLIMIT_NOFILE, &limit);
    rlim_t kept =
        limit.rlim_cur / 4 < DESCRIPTORS_KEPT_BACK ? limit.rlim_cur / 4 : DESCRIPTORS_KEPT_BACK;
    return limit.rlim_cur - kept < CONNECTIONS_MAX ? limit.rlim_cur - kept : CONNECTIONS_MAX;
}

/* False if descriptors or memory have run out. */
static bool accept_waiting(const struct listener *listener, size_t most)
{
    for (size_t i = 0; listener->socket >= 0 && i < most; i++) {
        union socket_address peer;
        socklen_t len = sizeof peer;
        int fd = accept4(listener->socket, &peer.any, &len, SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (fd >= 0) {
            listener->take(listener->context, fd, &peer.any, len);
        } else if (errno != ECONNABORTED) {
            return errno == EAGAIN;
        }
    }
    return true;
}

/* False if newcomers must wait a moment, for room that is being made. */
static bool admit(const struct listener *listener)
{
    size_t held = connections_make_room(listener->connections, listener->limit - BATCH);
    if (held >= listener->limit) {
        return false;
    }
    if (accept_waiting(listener, listener->limit - held < BATCH ? listener->limit - held : BATCH)) {
        return true;
    }
    connections_make_room(listener->connections, held > BATCH ? held - BATCH : 0);
    return false;
}

static void drain(struct lingering *lingering)
{
    char discarded[16384];
    ssize_t len = recv(lingering->fd, discarded, sizeof discarded, MSG_DONTWAIT);
    if (len == 0 || (len < 0 && errno != EAGAIN) || clock_monotonic_ms() >= lingering->until_ms) {
        file_close(&lingering->fd);
    }
}

static void *run(void *argument)
{
    struct listener *listener = argument;
    int64_t next_sweep_ms = 0;
    for (bool full = false;;) {
        struct pollfd watched[2 + LINGERING_MAX] = {{.fd = listener->wake, .events = POLLIN}};
        nfds_t count = 2;
        pthread_mutex_lock(&listener->mutex);
        watched[1] = (struct pollfd){.fd = full ? -1 : listener->socket, .events = POLLIN};
        for (size_t i = 0; i < LINGERING_MAX; i++) {
            if (listener->lingering[i].fd >= 0) {
                watched[count++] =
                    (struct pollfd){.fd = listener->lingering[i].fd, .events = POLLIN};
            }
        }
        pthread_mutex_unlock(&listener->mutex);

        poll(watched, count, full ? FULL_TICK_MS : TICK_MS);
        eventfd_t wakes = 0;
        if (watched[0].revents) {
            eventfd_read(listener->wake, &wakes);
        }
        if (clock_monotonic_ms() >= next_sweep_ms) {
            next_sweep_ms = clock_monotonic_ms() + TICK_MS;
            connections_sweep(listener->connections);
        }
        pthread_mutex_lock(&listener->mutex);
        full = watched[1].revents && !admit(listener);
        for (size_t i = 0; i < LINGERING_MAX; i++) {
            if (listener->lingering[i].fd >= 0) {
                drain(&listener->lingering[i]);
            }
        }
        pthread_mutex_unlock(&listener->mutex);
    }
    return NULL;
}

struct listener *listener_new(int socket, struct connections *connections, size_t limit)
{
    struct listener *listener = malloc(sizeof *listener);
    int wake = listener ? eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK) : -1;
    if (wake < 0) {
        free(listener);
        return NULL;
    }
    *listener = (struct listener){.socket = socket,
                                  .wake = wake,
                                  .connections = connections,
                                  .limit = limit > 2 * BATCH ? limit : 2 * BATCH,
                                  .mutex = PTHREAD_MUTEX_INITIALIZER};
    for (size_t i = 0; i < LINGERING_MAX; i++) {
        listener->lingering[i].fd = -1;
    }
    return listener;
}

bool listener_start(struct listener *listener, connection_taker *take, void *context)
{
    listener->take = take;
    listener->context = context;
    return thread_detach("listener", run, listener);
}

void listener_stop(struct listener *listener)
{
    pthread_mutex_lock(&listener->mutex);
    accept_waiting(listener, SOMAXCONN);
    file_close(&listener->socket);
    pthread_mutex_unlock(&listener->mutex);
    eventfd_write(listener->wake, 1);
}

void listener_linger(struct listener *listener, int fd)
{
    pthread_mutex_lock(&listener->mutex);
    for (size_t i = 0; i < LINGERING_MAX; i++) {
        if (listener->lingering[i].fd < 0) {
            listener->lingering[i] =
                (struct lingering){fcntl(fd, F_DUPFD_CLOEXEC, 0), clock_monotonic_ms() + LINGER_MS};
            break;
        }
    }
    pthread_mutex_unlock(&listener->mutex);
    eventfd_write(listener->wake, 1);
}
