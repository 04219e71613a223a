#include "connections.h"

#include "stirvault/clock.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/socket.h>

#define IDLE_MS 300000
#define FIRST_LOOK_MS 100
#define LOOK_MS 1000
/* The kernel's clock for a socket is this much coarser than ours. */
#define JIFFY_MS 10

struct connection *connections_add(struct connections *connections, int fd)
{
    struct connection *connection = calloc(1, sizeof *connection);
    if (connection) {
        connection->fd = fd;
        connection->opened_ms = clock_monotonic_ms();
        connection_enter(connection, CONNECTION_IDLE);
        pthread_mutex_lock(&connections->mutex);
        list_append(&connections->all, &connection->node);
        pthread_mutex_unlock(&connections->mutex);
    }
    return connection;
}

void connections_remove(struct connections *connections, struct connection *connection)
{
    if (connection) {
        pthread_mutex_lock(&connections->mutex);
        list_remove(&connections->all, &connection->node);
        connections->cut -= connection->cut;
        pthread_mutex_unlock(&connections->mutex);
        tls_peer_free(&connection->tls);
        free(connection);
    }
}

void connection_enter(struct connection *connection, enum connection_phase phase)
{
    connection->since_ms = clock_monotonic_ms();
    connection->phase = phase;
}

/* The descriptor is libmicrohttpd's to close, which it does on seeing this. */
static void cut(struct connections *connections, struct connection *connection)
{
    shutdown(connection->fd, SHUT_RDWR);
    connections->cut += !connection->cut;
    connection->cut = true;
}

/* We hear of a request only once its headers are whole, so the kernel is asked about the rest. */
static void look_at_socket(struct connection *connection, int64_t since_ms, int64_t now_ms)
{
    struct tcp_info info;
    socklen_t len = sizeof info;
    if (getsockopt(connection->fd, IPPROTO_TCP, TCP_INFO, &info, &len) != 0) {
        return;
    }
    /* libmicrohttpd 0.9.75 misses a close that comes together with the last bytes. This wakes it,
     * and loses neither those bytes nor the answer. */
    if (info.tcpi_state != TCP_ESTABLISHED) {
        shutdown(connection->fd, SHUT_RD);
    }
    int64_t last_byte_ms = now_ms - info.tcpi_last_data_recv;
    if (connection->first_byte_ms < since_ms && last_byte_ms > since_ms + JIFFY_MS) {
        connection->first_byte_ms = last_byte_ms;
    }
}

static bool is_overdue(struct connection *connection, int64_t read_timeout_ms, int64_t now_ms)
{
    enum connection_phase phase = connection->phase;
    int64_t since_ms = connection->since_ms;
    if (phase == CONNECTION_WAITING || now_ms < since_ms + FIRST_LOOK_MS) {
        return false;
    }
    if (now_ms >= connection->next_look_ms) {
        connection->next_look_ms = now_ms + LOOK_MS;
        look_at_socket(connection, since_ms, now_ms);
    }
    if (connection->since_ms != since_ms) {
        return false;
    }
    if (phase == CONNECTION_ACTIVE || !connection->served) {
        return now_ms >= since_ms + read_timeout_ms;
    }
    bool begun = connection->first_byte_ms > since_ms;
    return now_ms >= (begun ? connection->first_byte_ms + read_timeout_ms : since_ms + IDLE_MS);
}

void connections_sweep(struct connections *connections)
{
    pthread_mutex_lock(&connections->mutex);
    int64_t now_ms = clock_monotonic_ms();
    for (struct connection *connection = list_first(&connections->all); connection;
         connection = list_next(&connection->node)) {
        if (connection->cut || is_overdue(connection, connections->read_timeout_ms, now_ms)) {
            cut(connections, connection);
        }
    }
    pthread_mutex_unlock(&connections->mutex);
}

/* A connection that has only just come has not had its chance yet. Refused requests must not renew
 * that grace, or one stranger would shield all that came after it. */
static struct connection *find_least_deserving(const struct connections *connections)
{
    int64_t settled_ms = clock_monotonic_ms() - FIRST_LOOK_MS;
    struct connection *stalest = NULL;
    for (struct connection *connection = list_first(&connections->all); connection;
         connection = list_next(&connection->node)) {
        if (connection->cut || connection->phase == CONNECTION_WAITING) {
            continue;
        }
        if (!connection->served) {
            return connection->opened_ms <= settled_ms ? connection : NULL;
        }
        if (connection->since_ms <= settled_ms &&
            (!stalest || connection->since_ms < stalest->since_ms)) {
            stalest = connection;
        }
    }
    return stalest;
}

size_t connections_make_room(struct connections *connections, size_t keep)
{
    pthread_mutex_lock(&connections->mutex);
    while (connections->all.count - connections->cut > keep) {
        struct connection *victim = find_least_deserving(connections);
        if (!victim) {
            break;
        }
        cut(connections, victim);
    }
    size_t held = connections->all.count;
    pthread_mutex_unlock(&connections->mutex);
    return held;
}

size_t connections_count(struct connections *connections)
{
    pthread_mutex_lock(&connections->mutex);
    size_t count = connections->all.count;
    pthread_mutex_unlock(&connections->mutex);
    return count;
}
