/* Learning that a revocation is in force, instead of supposing so. */
#pragma once

#include "versions.h"

/* True once no server on this host with the same state directory can sign with the certificates of
 * these keys, which the store has as revoked. */
bool confirm_revoked(const struct enrollment *enrollment, const json_t *keys, struct error *error);
