/* The HTTP server: libmicrohttpd's event loops, fed with connections by the listener. */
#pragma once

#include "front.h"

struct MHD_Daemon;

/* Serves on a listening socket, which it takes over. Null on failure. */
struct MHD_Daemon *http_start(struct front *front, int socket, struct error *error);

/* Stops accepting, finishes the requests that have begun, and then closes every connection. */
void http_stop(struct front *front, struct MHD_Daemon *daemon);
