/* The parts of `check`. */
#pragma once

#include "findings.h"

#include "stirvault/config.h"
#include "stirvault/trust.h"

/* Loads trust as the server would, but saves nothing. The caller releases it; null on failure. */
struct trust *check_trust(struct findings *findings, struct config *config);

void check_access(struct findings *findings, const struct config *config);
void check_audit(struct findings *findings, const struct config *config);
void check_containment(struct findings *findings, const struct config *config);
