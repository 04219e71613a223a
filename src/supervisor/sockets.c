#include "sockets.h"

#include "stirvault/encoding.h"
#include "stirvault/file.h"
#include "stirvault/log.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#define SOCKET_TYPE (SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK)
#define NAME_PREFIX "stirvault/"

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

/* The file's own name is not resolved, since a link there may be pointed elsewhere for a reload. */
struct socket_name sockets_local_name(const char *config_path)
{
    char given[PATH_MAX];
    char directory[PATH_MAX] = "";
    snprintf(given, sizeof given, "%s", config_path);
    const char *slash = strrchr(config_path, '/');
    struct buffer path = {0};
    buffer_printf(&path, "%s/%s", realpath(dirname(given), directory) ? directory : "",
                  slash ? slash + 1 : config_path);
    struct digest digest = {{0}};
    digest_compute(buffer_view(&path), &digest);
    buffer_free(&path);
    struct socket_name name = {NAME_PREFIX};
    hex_write(name.text + strlen(NAME_PREFIX), digest_view(&digest));
    return name;
}

/* An abstract socket needs no directory, and leaves nothing behind. Calls matter more than it. */
static int listen_locally(const char *config_path)
{
    struct socket_name name = sockets_local_name(config_path);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t len = strlen(name.text);
    memcpy(address.sun_path + 1, name.text, len);
    int fd = socket(AF_UNIX, SOCKET_TYPE, 0);
    if (fd < 0 ||
        bind(fd, (struct sockaddr *)&address,
             (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + len)) != 0 ||
        listen(fd, SOMAXCONN) != 0) {
        LOG(WARNING, "status-unavailable", log_text("detail", strerror(errno)),
            log_text("effect", "'stirvault status' will not reach this server"));
        file_close(&fd);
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
