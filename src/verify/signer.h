/* The step that asks whether the certificate is good, and may sign these claims. */
#pragma once

#include "stirvault/verification.h"

/* Sets `signer` from `chain`. */
bool signer_check(struct verification *v);
