/* How a command finds the supervisors that run on this host, and asks something of them.
 *
 * Each listens on an abstract socket, which needs no directory and leaves nothing behind. Its name
 * tells the configuration file and the state directory, and ends at random, so that nobody can take
 * it first and several servers can share either. Anyone can make such a name, so both sides check
 * who the other is. */
#pragma once

#include "stirvault/error.h"
#include "stirvault/wire.h"

enum control_request {
    CONTROL_RELOAD,
    /* The frame's `body` names a credential, whose store now has the certificates in its `key` as
     * revoked. The answer comes once they sign no more, and fail verification. */
    CONTROL_REVOKED,
};

/* A listening socket that does not block, or -1 with errno set. */
int control_listen(const char *config_path, const char *state_dir);

/* Whether the other end is root, this user, or the owner of the file. */
bool control_trusts_peer(int fd, const char *path);

struct control_call {
    struct frame request;
    /* It goes to every server with this configuration file; or if that is null, state directory. */
    const char *config_path;
    const char *state_dir;
    int64_t timeout_ms;
};

/* True if each of them has done it, of which there may be none. `*servers` tells how many. */
bool control_ask(const struct control_call *call, size_t *servers, struct error *error);

/* The abstract name on which the front of the server with this file answers `stirvault status`. */
struct socket_name {
    char text[108];
};

struct socket_name control_status_name(const char *config_path);

/* Listens on an abstract name, as control_listen does. */
int control_listen_on(const struct socket_name *name, int type);
