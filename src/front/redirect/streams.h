/* The listeners' connections: a bounded number, none of which may stall for long. Any thread may
 * call. */
#pragma once

#include "stream.h"

/* Starts zeroed, with its mutex initialised. */
struct streams {
    struct stream *slots;
    size_t limit;
    atomic_size_t reached; /* no slot beyond these has been used */

    pthread_mutex_t mutex; /* guards the rest, and the opening of a stream */
    uint32_t serial;
    struct tls_identity *tls;
};

/* False without memory. */
bool streams_prepare(struct streams *streams);

/* For the connections to come. Takes a hold of its own on `tls`, which may be null. */
void streams_set_tls(struct streams *streams, struct tls_identity *tls);

/* Takes over `fd`, and has `epoll` watch it. At the limit, the least useful connection makes room.
 */
void streams_add(struct streams *streams, int epoll, int fd, struct port *port,
                 const struct endpoint *source);

/* The stream of an event's data, whose upper half is not 0. */
struct stream_handle streams_find(const struct streams *streams, uint64_t event);
/* Puts a stream that has more to read behind the other events. */
void streams_requeue(const struct streams *streams, int epoll, struct stream_handle handle);

/* Closes those that have waited for their peers since before that time. */
void streams_sweep(struct streams *streams, int64_t before_ms);
bool streams_have_output(struct streams *streams);
void streams_close(struct streams *streams);
