/* Accepts connections, on a thread of its own. libmicrohttpd could do that itself, but it lets one
 * event loop take a whole burst, turns newcomers away when idle connections fill it, and cannot
 * safely stop listening while it goes on serving. */
#pragma once

#include "connections.h"

#include <sys/socket.h>

struct listener;

/* Takes over `fd`, whatever it does with it, and has it added to the connections soon. */
typedef void connection_taker(void *context, int fd, const struct sockaddr *peer,
                              socklen_t peer_len);

/* Takes over a listening socket, and holds `connections` to their limits in number and time. It
 * lasts as long as the process. Null without resources. */
struct listener *listener_new(int socket, struct connections *connections, size_t limit);
bool listener_start(struct listener *listener, connection_taker *take, void *context);

/* Accepts what is waiting, and closes the socket. */
void listener_stop(struct listener *listener);

/* For a connection that is answered and closed before its request has been read: reads on for a
 * moment, since closing with bytes unread would reset it and could cost the client the answer.
 * Any thread may call it. */
void listener_linger(struct listener *listener, int fd);

/* How many connections the process's descriptors allow, with some kept back for downloads. */
size_t listener_connection_limit(void);
