/* The one way to a signature, whichever route asks: credential, policy, authority, custodian. */
#pragma once

#include "http/exchange.h"

#include "stirvault/sip.h"

struct signing {
    struct claims claims;
    bool is_compact;
    struct sip_request sip; /* for the route that has one */
    /* Gives the route's answer, around the Identity value. */
    void (*answer)(struct exchange *exchange, const char *identity);

    /* Its own: */
    struct buffer payload;
    struct buffer caller;
    struct sign_job job;
};

/* Makes the exchange's state and chooses the credential; else null, after refusing. */
struct signing *signing_begin(struct exchange *exchange);

/* Reads the claims of the type that `signing->claims` has; else refuses. `request` must last as
 * long as the exchange. */
bool signing_read_claims(struct exchange *exchange, const json_t *request,
                         const struct party_rules *rules);

/* Ends by refusing or suspending. */
void signing_submit(struct exchange *exchange);
