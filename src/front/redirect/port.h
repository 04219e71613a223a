/* One of the `redirect` listeners: its sockets and its counts. It lasts as long as the process. */
#pragma once

#include "stirvault/config/redirect.h"

#include <pthread.h>
#include <stdatomic.h>

enum port_count {
    PORT_CALLS,      /* INVITEs, less the retransmissions */
    PORT_FAILURES,   /* that went on without what was asked for */
    PORT_REJECTIONS, /* that were blocked */
    PORT_CANCELLED,
    PORT_RETRANSMISSIONS,
    PORT_DROPPED, /* messages and connections that got no answer */
    PORT_CONNECTIONS,
    PORT_COUNTS,
};

struct port {
    struct config_listener settings; /* with the address as it is bound */
    int datagrams;                   /* -1 with TLS */
    int connections;
    /* Held from reading a datagram until its transaction is found, so that no CANCEL overtakes. */
    pthread_mutex_t turn;
    _Atomic int64_t counts[PORT_COUNTS];
};
