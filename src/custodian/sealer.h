/* Seals a chain with a signature made in the token. */
#pragma once

#include "stirvault/audit.h"
#include "stirvault/pool.h"

/* Blocks until the token has answered. `heads` is what audit_gather_heads gave. */
bool sealer_seal(const struct config *config, const struct config_token *token, struct pool *pool,
                 struct audit_writer *writer, json_t *heads, struct error *error);
