/* `token probe --full`: the whole life of a throw-away key, by the commands' and the server's own
 * steps. */
#pragma once

#include "stirvault/config.h"
#include "stirvault/json.h"

/* {"ok", "steps": [{"step", "ok", "needed", "detail"}]}, which the caller owns. `label` must be
 * free, and so must the same with "-next". */
json_t *key_life_run(const struct config *config, const struct config_token *token,
                     const char *label);
