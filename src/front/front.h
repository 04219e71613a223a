/* The service, its transports and the watch on them, joined. It lasts as long as the process. */
#pragma once

#include "http/server.h"
#include "redirect/listeners.h"
#include "service/service.h"
#include "watch/watch.h"

/* Starts zeroed, with the mutexes of its parts initialised. */
struct front {
    struct service service;
    struct http_server http;
    struct hub *redirect;
    struct watch watch;
};

/* Joins the parts, and starts the service's threads. False without resources. */
bool front_open(struct front *front, const char *trust_directory);

/* Loads the configuration's trust and swaps both in, or changes nothing. One thread at a time. */
bool front_configure(struct front *front, struct config *config, struct error *error);
