#include "loops.h"

#include "intake.h"
#include "reception.h"

#include "stirvault/clock.h"
#include "stirvault/thread.h"

#include <errno.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* What one source may have before the others get their turn. */
#define BATCH 32

/* An event's data is a stream's, or one of these plus a port's index. */
enum {
    EVENT_DATAGRAMS = 0,
    EVENT_CONNECTIONS = REDIRECT_LISTENERS_MAX,
    EVENT_WAKE = 2 * REDIRECT_LISTENERS_MAX,
};

/* Each edge wakes one loop. To modify a watch queues its event again, if it is still ready. */
static bool watch(const struct hub *hub, int operation, int fd, uint64_t data)
{
    struct epoll_event event = {.events = EPOLLIN | EPOLLET, .data.u64 = data};
    return fd < 0 || epoll_ctl(hub->epoll, operation, fd, &event) == 0;
}

/* Calls that are nearly done go before new ones. */
static void run(struct hub *hub, struct invite *invite, struct view message)
{
    if (invite) {
        invite_run(invite, message);
    }
    while (invite_finish_next(hub)) {
    }
}

static void read_datagrams(struct hub *hub, size_t index)
{
    struct port *port = &hub->ports[index];
    char storage[SIP_MESSAGE_MAX];
    for (size_t i = 0; i < BATCH; i++) {
        struct peer peer;
        pthread_mutex_lock(&port->turn);
        struct view message = peer_receive(port, storage, &peer);
        struct invite *invite = message.ptr ? intake_take(hub, &peer, message) : NULL;
        pthread_mutex_unlock(&port->turn);
        if (!message.ptr) {
            return;
        }
        run(hub, invite, message);
    }
    watch(hub, EPOLL_CTL_MOD, port->datagrams, EVENT_DATAGRAMS + index);
}

static void read_stream(struct hub *hub, struct stream_handle handle, struct buffer *storage)
{
    for (size_t i = 0; i < BATCH; i++) {
        struct stream_message message = {storage};
        pthread_mutex_lock(&handle.stream->turn);
        enum stream_progress progress = stream_take(handle, &message);
        struct peer peer = {message.port, message.source, handle};
        struct invite *invite =
            progress == STREAM_MESSAGE ? intake_take(hub, &peer, buffer_view(storage)) : NULL;
        pthread_mutex_unlock(&handle.stream->turn);
        if (progress == STREAM_IDLE) {
            return;
        }
        run(hub, invite, buffer_view(storage));
        if (storage->failed) {
            buffer_free(storage);
        }
    }
    streams_requeue(&hub->streams, hub->epoll, handle);
}

static void accept_connections(struct hub *hub, size_t index)
{
    struct port *port = &hub->ports[index];
    for (size_t i = 0; i < BATCH; i++) {
        union socket_address address;
        socklen_t len = sizeof address;
        int fd = accept4(port->connections, &address.any, &len, SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (fd < 0 && errno != ECONNABORTED) {
            if (errno != EAGAIN) {
                hub->is_starved = true;
            }
            return;
        }
        struct peer peer = {port};
        if (fd >= 0 && endpoint_from_socket(&address.any, &peer.source) &&
            reception_may_connect(hub, &peer)) {
            streams_add(&hub->streams, hub->epoll, fd, port, &peer.source);
        } else if (fd >= 0) {
            close(fd);
        }
    }
    watch(hub, EPOLL_CTL_MOD, port->connections, EVENT_CONNECTIONS + index);
}

static void *loop(void *argument)
{
    struct hub *hub = argument;
    struct buffer storage = {0};
    while (!hub->is_stopped) {
        struct epoll_event event;
        uint64_t data = epoll_wait(hub->epoll, &event, 1, -1) == 1 ? event.data.u64 : EVENT_WAKE;
        if (data > EVENT_WAKE) {
            read_stream(hub, streams_find(&hub->streams, data), &storage);
        } else if (data == EVENT_WAKE) {
            run(hub, NULL, view_of(""));
        } else if (data >= EVENT_CONNECTIONS) {
            accept_connections(hub, (size_t)(data - EVENT_CONNECTIONS));
        } else {
            read_datagrams(hub, (size_t)data);
        }
    }
    buffer_free(&storage);
    hub->threads--;
    return NULL;
}

static void *keep_time(void *argument)
{
    struct hub *hub = argument;
    while (!hub->is_stopped) {
        int64_t now_ms = clock_monotonic_ms();
        transactions_tick(hub->transactions, now_ms);
        streams_sweep(&hub->streams, now_ms - hub->read_timeout_ms);
        size_t starved = atomic_exchange(&hub->is_starved, false) ? hub->ports_count : 0;
        for (size_t i = 0; i < starved; i++) {
            watch(hub, EPOLL_CTL_MOD, hub->ports[i].connections, EVENT_CONNECTIONS + i);
        }
        clock_sleep_ms(TRANSACTIONS_TICK_MS);
    }
    hub->threads--;
    return NULL;
}

static bool start_thread(struct hub *hub, const char *name, void *(*body)(void *))
{
    hub->threads++;
    bool started = thread_detach(name, body, hub);
    hub->threads -= !started;
    return started;
}

bool loops_start(struct hub *hub, size_t ports, unsigned count)
{
    hub->epoll = epoll_create1(EPOLL_CLOEXEC);
    hub->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    bool ok = hub->epoll >= 0 && hub->wake >= 0 && watch(hub, EPOLL_CTL_ADD, hub->wake, EVENT_WAKE);
    for (size_t i = 0; ok && i < ports; i++) {
        ok = watch(hub, EPOLL_CTL_ADD, hub->ports[i].datagrams, EVENT_DATAGRAMS + i) &&
             watch(hub, EPOLL_CTL_ADD, hub->ports[i].connections, EVENT_CONNECTIONS + i);
    }
    for (unsigned i = 0; ok && i < count; i++) {
        ok = start_thread(hub, "sip", loop);
    }
    return ok && start_thread(hub, "sip-timers", keep_time);
}

void loops_stop(struct hub *hub)
{
    hub->is_stopped = true;
    while (hub->threads > 0) {
        eventfd_write(hub->wake, 1);
        clock_sleep_ms(1);
    }
}
