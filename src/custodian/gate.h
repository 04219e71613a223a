/* What a custodian agrees to sign. It believes nothing that the front says. */
#pragma once

#include "stirvault/grant.h"

/* Gives the digest to sign for a JWS signing input, or says why the grant allows it no signature.
 * `now` is Unix time. */
bool gate_admit(const struct grant *grant, struct view input, int64_t now, struct digest *digest,
                struct error *error);
