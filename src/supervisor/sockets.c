#include "sockets.h"

#include "stirvault/control.h"
#include "stirvault/file.h"
#include "stirvault/log.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#define SOCKET_TYPE (SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK)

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
    sockets->local = listen_locally(config->path);
    return true;
}

void sockets_close(struct sockets *sockets)
{
    file_close(&sockets->api);
    file_close(&sockets->admin);
    file_close(&sockets->local);
}
