/* Seals a chain with a signature made in the token. */
#pragma once

#include "keyring.h"

#include "stirvault/audit.h"

/* Blocks until the token has answered. `heads` is what audit_gather_heads gave. */
bool sealer_seal(struct keyring *keyring, struct audit_writer *writer, json_t *heads,
                 struct error *error);
