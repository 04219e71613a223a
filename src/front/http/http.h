/* The HTTP server: libmicrohttpd's event loops, fed with connections by the listener. */
#pragma once

#include "server.h"

struct MHD_Daemon;

/* Serves on a listening socket, which it takes over. Null on failure. */
struct MHD_Daemon *http_start(struct http_server *server, int socket, struct error *error);

/* Stops accepting, finishes the requests that have begun, and then closes every connection. */
void http_stop(struct http_server *server, struct MHD_Daemon *daemon);
