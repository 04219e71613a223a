#include "server.h"

void server_configure(struct http_server *server, const struct config_api *api,
                      struct tls_identity *tls)
{
    server->connections.read_timeout_ms = api->read_timeout_ms;
    pthread_mutex_lock(&server->mutex);
    struct tls_identity *old = server->tls;
    server->tls = tls;
    pthread_mutex_unlock(&server->mutex);
    tls_identity_release(old);
}

struct tls_identity *server_hold_tls(struct http_server *server)
{
    pthread_mutex_lock(&server->mutex);
    struct tls_identity *tls = tls_identity_hold(server->tls);
    pthread_mutex_unlock(&server->mutex);
    return tls;
}
