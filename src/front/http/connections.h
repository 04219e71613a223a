/* The open connections, and their time limits. libmicrohttpd measures only silence, so a client
 * that drips a byte now and then would keep its connection for ever. Any thread may call. */
#pragma once

#include "tls/tls.h"

#include "stirvault/list.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum connection_phase {
    CONNECTION_IDLE,    /* between requests, as far as we have been told */
    CONNECTION_ACTIVE,  /* it is the client's turn, to send a request or to take an answer */
    CONNECTION_WAITING, /* it is ours */
};

struct connection {
    struct list_node node;
    int fd;
    int64_t opened_ms;
    _Atomic enum connection_phase phase;
    _Atomic int64_t since_ms;
    atomic_bool served;  /* it has had a request admitted */
    struct tls_peer tls; /* its own thread's */

    /* Under the lock: */
    int64_t next_look_ms;
    int64_t first_byte_ms; /* when an idle one was seen to have begun a request */
    bool cut;
};

/* Starts zeroed, with its mutex initialised. */
struct connections {
    pthread_mutex_t mutex;
    struct list all; /* oldest first */
    size_t cut;      /* how many of those are closing */
    _Atomic int64_t read_timeout_ms;
};

/* Null without memory. It must be removed before its descriptor is closed. */
struct connection *connections_add(struct connections *connections, int fd);
void connections_remove(struct connections *connections, struct connection *connection);
void connection_enter(struct connection *connection, enum connection_phase phase);
size_t connections_count(struct connections *connections);

/* Cuts the connections that are over their time. To be called a few times a second. */
void connections_sweep(struct connections *connections);

/* Cuts connections until at most `keep` are left, starting with the oldest that have never been
 * served. Returns how many descriptors they all still hold. */
size_t connections_make_room(struct connections *connections, size_t keep);
