#include "http.h"

#include "admission.h"

#include "service/treatment.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/uri.h"

#include <limits.h>
#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>

#define REQUEST_ID_MAX 1024
/* At a stop: how long a request may take to arrive whole, and the quiet that ends the wait. */
#define DRAIN_MS 3000
#define QUIET_MS 30

/* The standard says not to validate it, so only what cannot stand in a header is replaced. */
static bool can_echo(const char *id)
{
    size_t len = id ? strlen(id) : 0;
    for (size_t i = 0; i < len; i++) {
        if (((unsigned char)id[i] < ' ' && id[i] != '\t') || id[i] == 0x7F) {
            return false;
        }
    }
    return len > 0 && len <= REQUEST_ID_MAX;
}

static struct exchange *begin_exchange(struct http_server *server,
                                       struct MHD_Connection *connection, const char *path)
{
    struct connection *tracked =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    struct exchange *exchange = tracked ? calloc(1, sizeof *exchange) : NULL;
    if (!exchange) {
        return NULL;
    }
    server->exchanges++;
    exchange->server = server;
    request_begin(&exchange->request, server->service, &EXCHANGE_TRANSPORT);
    exchange->connection = connection;
    exchange->tracked = tracked;
    connection_enter(tracked, CONNECTION_ACTIVE);
    exchange->route = route_find(server->routes, uri_path_of_target(view_of(path)),
                                 exchange->request.config->api.base_path, &exchange->path_argument);
    exchange->request.instance_id = exchange_header(exchange, "X-InstanceID");
    exchange->request.id = exchange_header(exchange, "X-RequestID");
    if (!can_echo(exchange->request.id)) {
        uuid_generate(exchange->generated_id);
        exchange->request.id = exchange->generated_id;
    }
    return exchange;
}

static void end_exchange(void *context, struct MHD_Connection *connection, void **slot,
                         enum MHD_RequestTerminationCode how)
{
    (void)connection;
    (void)how;
    struct exchange *exchange = *slot;
    if (!exchange) {
        return;
    }
    connection_enter(exchange->tracked, CONNECTION_IDLE);
    signing_free(exchange->signing);
    verifying_free(exchange->verifying);
    exchange_drop_body(exchange);
    json_decref(exchange->body_id);
    buffer_free(&exchange->answer);
    request_end(&exchange->request);
    free(exchange);
    *slot = NULL;
    ((struct http_server *)context)->exchanges--;
}

static bool add_header(struct MHD_Response *response, const char *name, const char *value)
{
    return MHD_add_response_header(response, name, value) == MHD_YES;
}

static bool add_attestation(const struct exchange *exchange, struct MHD_Response *response)
{
    if (exchange->status != 200 || !exchange->signing) {
        return true;
    }
    struct attestation_fields fields = attestation_fields(&exchange->signing->attestation);
    bool ok = true;
    for (size_t i = 0; ok && i < fields.count; i++) {
        ok = add_header(response, fields.each[i].name, fields.each[i].value);
    }
    return ok;
}

static bool add_headers(const struct exchange *exchange, struct MHD_Response *response)
{
    return add_header(response, "Content-Type", "application/json") &&
           add_header(response, "X-RequestID", exchange->request.id) &&
           add_attestation(exchange, response) &&
           (exchange->status != 405 ||
            add_header(response, "Allow", route_is_api(exchange->route) ? "POST" : "GET, HEAD")) &&
           (exchange->status != 401 || add_header(response, "WWW-Authenticate", "Bearer")) &&
           ((exchange->status != 429 && exchange->status != 503) ||
            add_header(response, "Retry-After", "1")) &&
           (!exchange->request.service->draining || add_header(response, "Connection", "close"));
}

static enum MHD_Result send_answer(struct exchange *exchange)
{
    connection_enter(exchange->tracked, CONNECTION_ACTIVE);
    const struct route *route = exchange->route;
    if (!route || route_is_api(route)) {
        request_report(&exchange->request, route ? route->operation : OPERATION_NONE,
                       exchange->outcome);
    }
    struct buffer *answer = &exchange->answer;
    struct MHD_Response *response =
        answer->failed
            ? NULL
            : MHD_create_response_from_buffer(answer->len, answer->data, MHD_RESPMEM_MUST_FREE);
    if (!response) {
        return MHD_NO;
    }
    *answer = (struct buffer){0};
    enum MHD_Result result =
        add_headers(exchange, response)
            ? MHD_queue_response(exchange->connection, exchange->status, response)
            : MHD_NO;
    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result take_headers(struct exchange *exchange, const char *method)
{
    if (admission_check_framing(exchange)) {
        /* A refusal from here waits for the end of the body, which keeps the connection alive. */
        admission_check_request(exchange, method);
        exchange_relay_refusal(exchange);
        return MHD_YES;
    }
    listener_linger(exchange->server->listener, exchange->tracked->fd);
    return send_answer(exchange);
}

static void screen_refused_call(struct exchange *exchange)
{
    struct request *request = &exchange->request;
    if (exchange->route->kind != ROUTE_SIP || !treatment_may_overrule(request)) {
        return;
    }
    const struct buffer *message = exchange_read_sip(exchange);
    if (message) {
        treatment_overrule(request, buffer_view(message));
    } else {
        request->refusal.kind = REFUSAL_NONE; /* the body's fault is the answer */
    }
}

static void run_route(struct exchange *exchange)
{
    connection_enter(exchange->tracked, CONNECTION_WAITING);
    exchange->tracked->served = exchange->tracked->served || route_is_api(exchange->route);
    /* The body may have been slow, and the clients and credentials of its time may have gone. */
    bool reloaded = request_renew(&exchange->request);
    if (exchange->body.failed) {
        exchange_refuse_memory(exchange);
    } else if (!route_is_api(exchange->route) ||
               ((!reloaded || admission_identify(exchange)) && admission_settle_client(exchange) &&
                request_admit(&exchange->request))) {
        exchange->route->begin(exchange);
    }
    screen_refused_call(exchange);
}

/* Called once for the headers, once for each piece of the body, once at its end, and once after
 * each resumption. */
static enum MHD_Result handle(void *context, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *piece,
                              size_t *piece_len, void **slot)
{
    (void)version;
    struct exchange *exchange = *slot;
    if (!exchange) {
        *slot = exchange = begin_exchange(context, connection, path);
        return exchange ? take_headers(exchange, method) : MHD_NO;
    }
    if (*piece_len > 0) {
        if (exchange->status == 0) {
            buffer_add(&exchange->body, (struct view){piece, *piece_len});
        }
        *piece_len = 0;
        return MHD_YES;
    }
    if (exchange->status == 0) {
        (exchange->next_step ? exchange->next_step : run_route)(exchange);
        exchange_relay_refusal(exchange);
    }
    return exchange->status == 0 ? MHD_YES : send_answer(exchange);
}

static void track_connection(void *context, struct MHD_Connection *connection, void **slot,
                             enum MHD_ConnectionNotificationCode event)
{
    struct http_server *server = context;
    if (event == MHD_CONNECTION_NOTIFY_STARTED) {
        *slot = connections_add(
            &server->connections,
            MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd);
        struct connection *tracked = *slot;
        struct tls_identity *tls = tracked ? server_hold_tls(server) : NULL;
        if (tls) {
            tls_peer_begin(&tracked->tls,
                           MHD_get_connection_info(connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)
                               ->tls_session,
                           tls);
        }
    } else {
        connections_remove(&server->connections, *slot);
        *slot = NULL;
    }
}

/* A decoded NUL would cut a path or a value short, so such text stays as it came, and matches
 * nothing. */
static size_t unescape(void *context, struct MHD_Connection *connection, char *text)
{
    (void)context, (void)connection;
    return strstr(text, "%00") ? strlen(text) : MHD_http_unescape(text);
}

static void add_connection(void *daemon, int fd, const struct sockaddr *peer, socklen_t peer_len)
{
    MHD_add_connection(daemon, fd, peer, peer_len);
}

static struct MHD_Daemon *start_daemon(struct http_server *server)
{
    struct snapshot now = service_hold(server->service);
    const struct config *config = now.config;
    struct tls_identity *tls = server_hold_tls(server);
    unsigned threads = service_count_loops(config);
    /* It wants a certificate to start with, though each session is given its own. */
    struct MHD_OptionItem tls_options[] = {
        {tls ? MHD_OPTION_HTTPS_MEM_CERT : MHD_OPTION_END, 0, NULL},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, NULL},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, NULL},
        {MHD_OPTION_END, 0, NULL},
    };
    const char *values[] = {tls ? tls_identity_chain(tls) : NULL, config->api.tls_key,
                            TLS_PRIORITIES};
    for (size_t i = 0; i < ARRAY_LEN(values); i++) {
        memcpy(&tls_options[i].ptr_value, &values[i], sizeof values[i]);
    }
    unsigned flags = MHD_USE_EPOLL_INTERNAL_THREAD | MHD_ALLOW_SUSPEND_RESUME |
                     MHD_USE_NO_LISTEN_SOCKET | (tls ? MHD_USE_TLS : 0);
    struct MHD_Daemon *daemon =
        MHD_start_daemon(flags, 0, NULL, NULL, handle, server,                   //
                         MHD_OPTION_NOTIFY_COMPLETED, end_exchange, server,      //
                         MHD_OPTION_NOTIFY_CONNECTION, track_connection, server, //
                         MHD_OPTION_UNESCAPE_CALLBACK, unescape, NULL,           //
                         MHD_OPTION_THREAD_POOL_SIZE, threads > 1 ? threads : 0, //
                         MHD_OPTION_CONNECTION_LIMIT, INT_MAX, // the listener keeps the limit
                         MHD_OPTION_SIGPIPE_HANDLED_BY_APP, 1, //
                         MHD_OPTION_ARRAY, tls_options, MHD_OPTION_END);
    tls_identity_release(tls);
    snapshot_release(now);
    return daemon;
}

struct MHD_Daemon *http_start(struct http_server *server, int socket, struct error *error)
{
    server->listener = listener_new(socket, &server->connections, listener_connection_limit());
    struct MHD_Daemon *daemon = server->listener ? start_daemon(server) : NULL;
    if (!daemon || !listener_start(server->listener, add_connection, daemon)) {
        error_set(error, "cannot start the HTTP server");
        return NULL;
    }
    return daemon;
}

void http_stop(struct http_server *server, struct MHD_Daemon *daemon)
{
    listener_stop(server->listener);
    /* Requests that were sent before the stop, and are not read yet, get their turn first. */
    clock_sleep_ms(QUIET_MS);
    server->service->draining = true;
    int64_t give_up_ms = clock_monotonic_ms() + DRAIN_MS;
    while (server->exchanges > 0 && clock_monotonic_ms() < give_up_ms) {
        clock_sleep_ms(1);
    }
    server->closed = true;
    do {
        clock_sleep_ms(QUIET_MS); /* the last of them are sent their answers meanwhile */
    } while (server->suspended > 0);
    give_up_ms = clock_monotonic_ms() + 10 * QUIET_MS;
    while (server->exchanges > 0 && clock_monotonic_ms() < give_up_ms) {
        clock_sleep_ms(1);
    }
    MHD_stop_daemon(daemon);
}
