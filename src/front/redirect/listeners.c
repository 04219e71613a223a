#include "listeners.h"

#include "loops.h"

#include "stirvault/clock.h"

#include <stdlib.h>
#include <unistd.h>

/* At a stop: long enough for each answer to be repeated once. */
#define LINGER_MS 600

struct hub *redirect_new(struct service *service)
{
    struct hub *hub = calloc(1, sizeof *hub);
    if (!hub) {
        return NULL;
    }
    hub->service = service;
    pthread_mutex_init(&hub->mutex, NULL);
    pthread_mutex_init(&hub->streams.mutex, NULL);
    for (struct port *port = hub->ports; port < hub->ports + ARRAY_LEN(hub->ports); port++) {
        port->datagrams = port->connections = -1;
        pthread_mutex_init(&port->turn, NULL);
    }
    return hub;
}

void redirect_add_socket(struct hub *hub, size_t index, bool is_datagram, int fd)
{
    if (index >= ARRAY_LEN(hub->ports)) {
        close(fd);
    } else if (is_datagram) {
        hub->ports[index].datagrams = fd;
    } else {
        hub->ports[index].connections = fd;
    }
}

void redirect_configure(struct hub *hub, const struct config_api *api, struct tls_identity *tls)
{
    hub->read_timeout_ms = api->read_timeout_ms;
    streams_set_tls(&hub->streams, tls);
}

static bool prepare_port(struct port *port, const struct config_listener *settings)
{
    union socket_address address;
    socklen_t len = sizeof address;
    port->settings = *settings;
    return (settings->tls || port->datagrams >= 0) &&
           getsockname(port->connections, &address.any, &len) == 0 &&
           endpoint_from_socket(&address.any, &port->settings.listen);
}

bool redirect_start(struct hub *hub, struct error *error)
{
    struct snapshot now = service_hold(hub->service);
    size_t count = now.config->redirect_count;
    unsigned threads = service_count_loops(now.config);
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        ok = prepare_port(&hub->ports[i], &now.config->redirect[i]);
    }
    snapshot_release(now);
    if (count == 0) {
        return true;
    }
    hub->transactions = ok ? transactions_new() : NULL;
    ok = hub->transactions && streams_prepare(&hub->streams) && loops_start(hub, count, threads);
    hub->ports_count = ok ? count : 0;
    return ok || FAIL(error, "cannot start the SIP redirect listeners");
}

static void await_none(const atomic_uint *waiting)
{
    while (*waiting > 0) {
        clock_sleep_ms(1);
    }
}

/* Calls that wait have a deadline. A download may take all of it and a signature is quick, so
 * signing ends last. Calls that come after that are answered at once, and do not prolong the stop.
 */
void redirect_stop(struct hub *hub)
{
    if (hub->threads == 0) {
        return;
    }
    await_none(&hub->verifications_waiting);
    hub->has_stopped_signing = true;
    await_none(&hub->signings_waiting);
    int64_t ended_ms = clock_monotonic_ms();
    while (clock_monotonic_ms() < ended_ms + LINGER_MS &&
           (hub->calls_weight > 0 || transactions_await_first_ack(hub->transactions, ended_ms) ||
            streams_have_output(&hub->streams))) {
        clock_sleep_ms(1);
    }
    loops_stop(hub);
    streams_close(&hub->streams);
}

json_t *redirect_describe(struct hub *hub)
{
    static const char *const COUNTS[PORT_COUNTS] = {"calls",      "failures",        "rejections",
                                                    "cancelled",  "retransmissions", "dropped",
                                                    "connections"};
    json_t *rows = hub->ports_count > 0 ? json_array() : NULL;
    for (size_t i = 0; i < hub->ports_count; i++) {
        const struct config_listener *settings = &hub->ports[i].settings;
        json_t *row =
            json_pack("{ss ss sb}", "name", endpoint_format(&settings->listen).text, "service",
                      REDIRECT_SERVICE_WORD(settings->service), "tls", settings->tls);
        for (size_t j = 0; j < PORT_COUNTS; j++) {
            json_object_set_new(row, COUNTS[j], json_integer(hub->ports[i].counts[j]));
        }
        json_array_append_new(rows, row);
    }
    return rows;
}
