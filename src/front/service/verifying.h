/* The one way to a call's judgement, whichever route asks. */
#pragma once

#include "http/exchange.h"

#include "stirvault/judgement.h"
#include "stirvault/sip.h"

struct verifying {
    struct sip_request request; /* the JSON routes fill in only its call */
    struct judgement judgement;
    /* Makes the route's answer, once the judgement is concluded; null without memory. */
    json_t *(*describe)(const struct exchange *exchange, const struct verifying *verifying);

    /* Its own: */
    struct chain_waiter *waiters; /* one for each identity; `done` is set where it is used */
    atomic_size_t pending;
};

/* Makes the exchange's state, if this client may verify here; else null, after refusing. */
struct verifying *verifying_begin(struct exchange *exchange);

/* Reads `from`, `to` and `time` into the call; else refuses. */
bool verifying_read_call(struct exchange *exchange, const json_t *request,
                         const struct party_rules *rules);

/* Ends by answering, refusing or suspending. */
void verifying_run(struct exchange *exchange);
