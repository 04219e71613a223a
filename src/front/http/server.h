/* What all of the HTTP server's threads share. It lasts as long as the process. */
#pragma once

#include "connections.h"
#include "listener.h"
#include "route.h"

#include "service/service.h"
#include "tls/tls.h"

/* Starts zeroed, with its service and routes set and its mutexes initialised. */
struct http_server {
    struct service *service;
    const struct route *routes;
    struct listener *listener;
    struct connections connections;

    atomic_bool closed;    /* requests under way may no longer wait for anything */
    atomic_uint exchanges; /* requests begun and not yet answered in full */
    atomic_uint suspended;

    pthread_mutex_t mutex; /* guards the rest */
    struct tls_identity *tls;
};

/* Applies the settings to the connections to come. Takes over `tls`, which may be null. */
void server_configure(struct http_server *server, const struct config_api *api,
                      struct tls_identity *tls);

/* The present identity, which the caller releases; null without TLS. */
struct tls_identity *server_hold_tls(struct http_server *server);
