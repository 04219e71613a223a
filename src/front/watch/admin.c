#include "admin.h"

#include "stirvault/uri.h"

#include "exposition.h"
#include "status.h"

#include <microhttpd.h>
#include <string.h>

#define CONNECTIONS_MAX 64
#define TIMEOUT_SECONDS 5

struct admin {
    struct watch *watch;
    bool is_local;
    uid_t owner;
};

struct answer {
    unsigned status;
    const char *type;
    struct buffer body;
};

static void refuse(struct answer *answer, unsigned status, const char *why)
{
    answer->status = status;
    buffer_printf(&answer->body, "{\"error\":\"%s\"}", why);
}

static bool is_allowed(const struct admin *admin, struct MHD_Connection *connection)
{
    struct ucred peer;
    socklen_t len = sizeof peer;
    int fd = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    return !admin->is_local || (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &len) == 0 &&
                                (peer.uid == 0 || peer.uid == admin->owner));
}

static void report(struct watch *watch, bool as_metrics, struct answer *answer)
{
    struct snapshot now = service_hold(watch->service);
    json_t *status = now.config ? status_describe(watch, now) : NULL;
    if (!status) {
        refuse(answer, 503, "the server is starting");
    } else if (as_metrics) {
        answer->type = "text/plain; version=0.0.4; charset=utf-8";
        counters_write(watch->counters, now.roster, &answer->body);
        exposition_write_status(&answer->body, status);
    } else {
        json_write(&answer->body, status);
    }
    json_decref(status);
    snapshot_release(now);
}

static enum MHD_Result send_answer(struct MHD_Connection *connection, struct answer *answer)
{
    struct buffer *body = &answer->body;
    struct MHD_Response *response =
        body->failed
            ? NULL
            : MHD_create_response_from_buffer(body->len, body->data, MHD_RESPMEM_MUST_COPY);
    buffer_free(body);
    bool ok = response && MHD_add_response_header(response, "Content-Type", answer->type) &&
              (answer->status != 405 || MHD_add_response_header(response, "Allow", "GET, HEAD")) &&
              MHD_queue_response(connection, answer->status, response);
    MHD_destroy_response(response);
    return ok ? MHD_YES : MHD_NO;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): libmicrohttpd fixes the signature. */
static enum MHD_Result handle(void *context, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *piece,
                              size_t *piece_len, void **slot)
{
    (void)version, (void)piece, (void)slot;
    *piece_len = 0;
    const struct admin *admin = context;
    struct answer answer = {200, "application/json"};
    path = uri_path_of_target(view_of(path)).ptr;
    bool is_metrics = strcmp(path, "/metrics") == 0;
    if (!is_allowed(admin, connection)) {
        refuse(&answer, 403, "only root and the server's own user may ask");
    } else if (!is_metrics && strcmp(path, "/status") != 0) {
        refuse(&answer, 404, "this listener has /metrics and /status");
    } else if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0) {
        refuse(&answer, 405, "only GET and HEAD are allowed");
    } else {
        report(admin->watch, is_metrics, &answer);
    }
    return send_answer(connection, &answer);
}

bool admin_start(struct watch *watch, int socket, bool is_local, uid_t owner)
{
    static struct admin admins[2];
    static struct MHD_Daemon *daemons[2];
    admins[is_local] = (struct admin){watch, is_local, owner};
    daemons[is_local] =
        MHD_start_daemon(MHD_USE_EPOLL_INTERNAL_THREAD, 0, NULL, NULL, handle, &admins[is_local], //
                         MHD_OPTION_LISTEN_SOCKET, socket,                                        //
                         MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX,                            //
                         MHD_OPTION_CONNECTION_TIMEOUT, TIMEOUT_SECONDS,                          //
                         MHD_OPTION_SIGPIPE_HANDLED_BY_APP, 1, MHD_OPTION_END);
    return daemons[is_local] != NULL;
}
