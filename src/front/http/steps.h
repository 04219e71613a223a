/* What the routes that sign or verify have in common. */
#pragma once

#include "exchange.h"

/* Each makes the exchange's own; else null, and the request is refused. */
struct signing *steps_begin_signing(struct exchange *exchange);
struct verifying *steps_begin_verifying(struct exchange *exchange);

/* Reads `from`, `to` and `time` into the call to be verified; else refuses. */
bool steps_read_call(struct exchange *exchange, const json_t *request,
                     const struct party_rules *rules);

/* Each hands the work to the service. Unless that refuses, `answer` runs when the work is ready to
 * be finished. */
void steps_sign(struct exchange *exchange, exchange_step *answer);
void steps_verify(struct exchange *exchange, exchange_step *answer);

/* Takes over a dialect's verificationResponse, which may be null for want of memory. */
void steps_answer_verdict(struct exchange *exchange, json_t *response);
