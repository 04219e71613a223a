/* The parts of `check`. */
#pragma once

#include "findings.h"

#include "stirvault/config.h"
#include "stirvault/confine.h"
#include "stirvault/roster.h"
#include "stirvault/trust.h"

/* Loads trust as the server would, but saves nothing. The caller releases it; null on failure. */
struct trust *check_trust(struct findings *findings, struct config *config);

/* Fetches the x5us that the credentials sign with. It gives warnings at worst. */
void check_x5us(struct findings *findings, const struct config *config,
                const struct roster *roster);

/* False if a brand cannot be loaded. It fetches their icons. */
bool check_brands(struct findings *findings, const struct config *config,
                  const struct roster *roster);

/* False if the list cannot be loaded. */
bool check_dno(struct findings *findings, const struct config *config, const struct dno *dno);

void check_access(struct findings *findings, const struct config *config);
void check_redirect(struct findings *findings, const struct config *config);
void check_replay(struct findings *findings, const struct config *config);
void check_audit(struct findings *findings, const struct config *config);
void check_warehouse(struct findings *findings, const struct config *config);
void check_containment(struct findings *findings, const struct config *config);

/* Runs `attempt` in a process that is confined as the front is, on a copy of the `size` bytes of
 * `state`, and copies them back. If it does not finish, that is reported and this fails. */
typedef void check_attempt(void *state, const struct confinement *confinement);
bool check_confined(struct findings *findings, const struct config *config, check_attempt *attempt,
                    void *state, size_t size);
