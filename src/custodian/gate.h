/* What a custodian agrees to sign. It believes nothing that the front says. */
#pragma once

#include "stirvault/pool.h"
#include "stirvault/wire.h"

/* Fills in the job for a FRAME_SIGN, or says why it gets no signature. `now` is Unix time. */
bool gate_admit(const struct config *config, const struct config_token *token,
                const struct frame *request, int64_t now, struct pool_job *job,
                struct error *error);
