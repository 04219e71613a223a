/* The listeners' threads. The loops share one epoll, and whichever is free takes the next message,
 * even of one connection. One more thread keeps the timers. */
#pragma once

#include "hub.h"

/* Serves the first `ports` ports. False without resources. */
bool loops_start(struct hub *hub, size_t ports, unsigned count);

/* Returns once they have all ended. */
void loops_stop(struct hub *hub);
