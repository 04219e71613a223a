#include "streams.h"

#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/resource.h>

#define CONNECTIONS_MAX 1024

/* The API leaves a quarter of a low limit on descriptors, and downloads need some of that. */
bool streams_prepare(struct streams *streams)
{
    struct rlimit limit = {1024, 1024};
    getrlimit(RLIMIT_NOFILE, &limit);
    streams->limit = limit.rlim_cur / 8 < CONNECTIONS_MAX ? limit.rlim_cur / 8 : CONNECTIONS_MAX;
    streams->slots = calloc(streams->limit, sizeof *streams->slots);
    for (size_t i = 0; streams->slots && i < streams->limit; i++) {
        pthread_mutex_init(&streams->slots[i].turn, NULL);
        pthread_mutex_init(&streams->slots[i].mutex, NULL);
    }
    return streams->slots != NULL;
}

void streams_set_tls(struct streams *streams, struct tls_identity *tls)
{
    pthread_mutex_lock(&streams->mutex);
    struct tls_identity *old = streams->tls;
    streams->tls = tls_identity_hold(tls);
    pthread_mutex_unlock(&streams->mutex);
    tls_identity_release(old);
}

static struct stream *find_room(struct streams *streams)
{
    struct stream_state least = {0};
    for (size_t i = 0; i < streams->reached; i++) {
        struct stream_state each = stream_inspect(&streams->slots[i]);
        if (each.handle.serial == 0) {
            return each.handle.stream;
        }
        if (i == 0 ||
            (each.is_known == least.is_known ? each.used_ms < least.used_ms : least.is_known)) {
            least = each;
        }
    }
    if (streams->reached < streams->limit || !least.handle.stream) {
        return &streams->slots[streams->reached++];
    }
    stream_close(least.handle);
    return least.handle.stream;
}

/* Under the stream's lock, since its descriptor could otherwise be another's by now. */
static bool watch(const struct streams *streams, int epoll, int operation,
                  struct stream_handle handle)
{
    struct epoll_event event = {
        .events = EPOLLIN | EPOLLOUT | EPOLLET,
        .data.u64 = (uint64_t)handle.serial << 32 | (uint64_t)(handle.stream - streams->slots),
    };
    pthread_mutex_lock(&handle.stream->mutex);
    bool ok = handle.stream->serial == handle.serial &&
              epoll_ctl(epoll, operation, handle.stream->fd, &event) == 0;
    pthread_mutex_unlock(&handle.stream->mutex);
    return ok;
}

void streams_add(struct streams *streams, int epoll, int fd, struct port *port,
                 const struct endpoint *source)
{
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    pthread_mutex_lock(&streams->mutex);
    streams->serial = streams->serial % UINT32_MAX + 1;
    struct stream_handle handle = {find_room(streams), streams->serial};
    stream_open(handle, fd, port, source,
                port->settings.tls ? tls_identity_hold(streams->tls) : NULL);
    pthread_mutex_unlock(&streams->mutex);
    if (!watch(streams, epoll, EPOLL_CTL_ADD, handle)) {
        stream_close(handle);
    }
}

struct stream_handle streams_find(const struct streams *streams, uint64_t event)
{
    return (struct stream_handle){&streams->slots[event & UINT32_MAX], (uint32_t)(event >> 32)};
}

void streams_requeue(const struct streams *streams, int epoll, struct stream_handle handle)
{
    watch(streams, epoll, EPOLL_CTL_MOD, handle);
}

void streams_sweep(struct streams *streams, int64_t before_ms)
{
    for (size_t i = 0; i < streams->reached; i++) {
        struct stream_state state = stream_inspect(&streams->slots[i]);
        if (state.stalled_since_ms && state.stalled_since_ms < before_ms) {
            stream_close(state.handle);
        }
    }
}

bool streams_have_output(struct streams *streams)
{
    bool any = false;
    for (size_t i = 0; i < streams->reached; i++) {
        any |= stream_inspect(&streams->slots[i]).has_output;
    }
    return any;
}

void streams_close(struct streams *streams)
{
    for (size_t i = 0; i < streams->reached; i++) {
        struct stream_handle handle = stream_inspect(&streams->slots[i]).handle;
        if (handle.serial != 0) {
            stream_close(handle);
        }
    }
}
