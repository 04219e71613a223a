/* What the status and the metrics are read from. It lasts as long as the process. */
#pragma once

#include "counters.h"
#include "x5u_watch.h"

#include "http/connections.h"
#include "redirect/listeners.h"
#include "service/service.h"

struct watch {
    struct service *service;
    struct connections *connections;
    struct hub *redirect;
    struct counters *counters;
    struct x5u_watch *x5us;

    int64_t started_at;
    _Atomic int64_t configured_at;
    _Atomic int64_t shipped_until; /* as FRAME_SHIPPED gives it */
    atomic_bool reload_failed;
};
