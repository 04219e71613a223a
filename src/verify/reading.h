/* The steps that only read an Identity value, and compare nothing. */
#pragma once

#include "stirvault/verification.h"

bool read_identity(struct verification *v);
bool read_header(struct verification *v);
bool read_claims(struct verification *v);

/* Once the signer is known. Where a dial plan changed the numbers of a compact PASSporT, this takes
 * as its claims the spelling that was signed, if any was. It proves nothing by returning true. */
bool read_as_signed(struct verification *v);
