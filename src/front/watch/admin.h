/* /metrics and /status, on threads of their own, so that they answer however busy the API is. */
#pragma once

#include "watch.h"

/* Takes over a listening socket, and serves it for as long as the process lasts. A local one
 * answers only root and the user `owner`. */
bool admin_start(struct watch *watch, int socket, bool is_local, uid_t owner);
