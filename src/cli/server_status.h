/* Asks the running server how it is. */
#pragma once

#include "stirvault/json.h"

/* The status of the server on this host that was started with that file. The caller owns it. */
json_t *server_status(const char *config_path, struct error *error);
