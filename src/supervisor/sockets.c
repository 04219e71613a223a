#include "sockets.h"

#include "stirvault/control.h"
#include "stirvault/file.h"
#include "stirvault/log.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#define SOCKET_TYPE (SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK)
#define DATAGRAM_BACKLOG (4 * 1024 * 1024) /* as far as net.core.rmem_max allows */
#define PORT_ATTEMPTS 20

static bool listen_on(const struct endpoint *endpoint, int *fd, struct endpoint *bound,
                      struct error *error)
{
    union socket_address address;
    socklen_t len = endpoint_to_socket(endpoint, &address);
    *fd = socket(address.any.sa_family, SOCKET_TYPE, 0);
    return (*fd >= 0 && setsockopt(*fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
            bind(*fd, &address.any, len) == 0 && listen(*fd, SOMAXCONN) == 0 &&
            getsockname(*fd, &address.any, &len) == 0 &&
            endpoint_from_socket(&address.any, bound)) ||
           FAIL(error, "cannot listen on %s: %s", endpoint_format(endpoint).text, strerror(errno));
}

/* Without SO_REUSEADDR, which would let a second server take the first one's datagrams. */
static bool receive_on(const struct endpoint *endpoint, int *fd, struct error *error)
{
    union socket_address address;
    socklen_t len = endpoint_to_socket(endpoint, &address);
    bool is_ipv4 = address.any.sa_family == AF_INET;
    *fd = socket(address.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    return (*fd >= 0 &&
            setsockopt(*fd, SOL_SOCKET, SO_RCVBUF, &(int){DATAGRAM_BACKLOG}, sizeof(int)) == 0 &&
            setsockopt(*fd, is_ipv4 ? IPPROTO_IP : IPPROTO_IPV6,
                       is_ipv4 ? IP_PKTINFO : IPV6_RECVPKTINFO, &(int){1}, sizeof(int)) == 0 &&
            bind(*fd, &address.any, len) == 0) ||
           FAIL(error, "cannot listen on %s for UDP: %s", endpoint_format(endpoint).text,
                strerror(errno));
}

/* A port that the kernel finds free for TCP may be taken for UDP. */
static bool open_redirect(struct redirect_sockets *sockets, const struct config_listener *listener,
                          struct error *error)
{
    *sockets = (struct redirect_sockets){-1, -1};
    for (int left = listener->listen.port == 0 ? PORT_ATTEMPTS : 1; left > 0; left--) {
        if (listen_on(&listener->listen, &sockets->connections, &sockets->address, error) &&
            (listener->tls || receive_on(&sockets->address, &sockets->datagrams, error))) {
            return true;
        }
        file_close(&sockets->connections);
        file_close(&sockets->datagrams);
    }
    return false;
}

/* Calls matter more than it. */
static int listen_locally(const char *config_path)
{
    struct socket_name name = control_status_name(config_path);
    int fd = control_listen_on(&name, SOCK_STREAM);
    if (fd < 0) {
        LOG(WARNING, "status-unavailable", log_text("detail", strerror(errno)),
            log_text("effect", "'stirvault status' will not reach this server"));
    }
    return fd;
}

bool sockets_open(struct sockets *sockets, const struct config *config, struct error *error)
{
    if (!listen_on(&config->api.listen, &sockets->api, &sockets->api_address, error) ||
        (config->admin.present &&
         !listen_on(&config->admin.listen, &sockets->admin, &sockets->admin_address, error))) {
        return false;
    }
    for (size_t i = 0; i < config->redirect_count; i++) {
        if (!open_redirect(&sockets->redirect[i], &config->redirect[i], error)) {
            return false;
        }
        sockets->redirect_count++;
    }
    sockets->local = listen_locally(config->path);
    return true;
}

void sockets_close(struct sockets *sockets)
{
    file_close(&sockets->api);
    file_close(&sockets->admin);
    file_close(&sockets->local);
    for (size_t i = 0; i < sockets->redirect_count; i++) {
        file_close(&sockets->redirect[i].connections);
        file_close(&sockets->redirect[i].datagrams);
    }
}

void sockets_list_redirect(const struct sockets *sockets, struct buffer *out)
{
    for (size_t i = 0; i < sockets->redirect_count; i++) {
        buffer_printf(out, "%s%s", i > 0 ? " " : "",
                      endpoint_format(&sockets->redirect[i].address).text);
    }
}
