/* What all of the listeners' threads share. It lasts as long as the process. */
#pragma once

#include "streams.h"
#include "transactions.h"

#include "service/service.h"

/* Bounds the lines of one kind that others can make us log. Starts zeroed. */
struct log_gate {
    _Atomic int64_t second;
    _Atomic int64_t lines;
    _Atomic int64_t suppressed;
};

struct hub {
    struct service *service;
    struct port ports[REDIRECT_LISTENERS_MAX];
    atomic_size_t ports_count; /* 0 until they serve */
    struct streams streams;
    struct transactions *transactions;
    int epoll;
    int wake; /* written when `resumed` gains its first, and at the end */

    _Atomic int64_t read_timeout_ms;
    atomic_bool is_starved; /* a connection waits for a descriptor */
    atomic_bool is_stopped;
    atomic_uint threads;
    atomic_bool has_stopped_signing;
    atomic_uint signings_waiting; /* calls that have been suspended, and are not answered yet */
    atomic_uint verifications_waiting;
    atomic_size_t calls_weight; /* of the calls under way, in bytes */
    struct log_gate strangers;
    struct log_gate failures;

    pthread_mutex_t mutex; /* guards the rest */
    struct list resumed;
};
