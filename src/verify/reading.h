/* The steps that only read an Identity value, and compare nothing. */
#pragma once

#include "stirvault/verification.h"

bool read_identity(struct verification *v);
bool read_header(struct verification *v);
bool read_claims(struct verification *v);
