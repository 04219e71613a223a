/* Carries calls' uses to Redis and back, on a thread that keeps their deadlines and waits for
 * nothing else. All that gather while one question is out go together in the next. It lasts as long
 * as the process, and any thread may call it. */
#pragma once

#include "connection.h"

#include "stirvault/list.h"

struct courier;

/* The sender's memory, which it leaves alone until `done`. */
struct errand {
    struct list_node node;
    struct shared_use *uses;
    size_t count;
    int64_t deadline_ms;
    /* Called once, by the deadline, on the courier's thread. The ranks are 0 if Redis gave none. */
    void (*done)(void *context);
    void *context;
};

struct courier_status {
    bool is_up;
    uint64_t outages;
    struct error server;  /* while it is up */
    struct error problem; /* while it is not */
};

/* It has no connection yet. Null without resources. */
struct courier *courier_new(void);

/* Takes over a connection that works, in place of any other. */
void courier_connect(struct courier *courier, struct redis *connection, const char *server);
/* Gives up any connection. With a `problem` that is an outage, which is logged as it begins. */
void courier_disconnect(struct courier *courier, const char *problem);

bool courier_is_up(struct courier *courier);
/* Errands reach Redis in the order of sending. False, with no `done`, if there is no connection. */
bool courier_send(struct courier *courier, struct errand *errand);

struct courier_status courier_status(struct courier *courier);
