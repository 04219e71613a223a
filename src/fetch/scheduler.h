/* Runs blocking downloads on threads of their own, with bounds that keep one host from taking all
 * of them. Any thread may submit. A scheduler lasts as long as the process. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/list.h"

#include <pthread.h>

struct scheduled {
    struct list_node node;
    struct view host; /* with its port; it must last until `run` is called */
    /* Called once, on a thread that may block. The scheduler does not touch the task afterwards. */
    void (*run)(struct scheduled *task);
};

/* Starts zeroed, with its mutex initialised. */
struct scheduler {
    pthread_mutex_t mutex;
    struct list hosts;
    size_t threads;
    size_t waiting;
};

/* False if too much is waiting already, for this host or in all. */
bool scheduler_submit(struct scheduler *scheduler, struct scheduled *task);
