/* Fetches the x5us that we sign with, now and then, since other carriers fail our calls without
 * them. It changes nothing that the server does. It lasts as long as the process. */
#pragma once

#include "service/service.h"

struct x5u_watch;

/* Starts its thread. Null without resources. */
struct x5u_watch *x5u_watch_new(struct service *service);

struct x5u_report {
    bool is_failing;
    int64_t checked_at;   /* 0 if it has not been fetched */
    struct error problem; /* why it is failing, or cannot be fetched from here; else empty */
};

/* The worst of a credential's x5us. Any thread may call it, and it waits for no download. */
struct x5u_report x5u_watch_report(struct x5u_watch *watch, const struct credential *credential);
