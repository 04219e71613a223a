/* What is decided before a request reaches its route: ATIS-1000082 section 5, and the limits. A
 * check that returns false has refused the exchange, or the service has refused its request. */
#pragma once

#include "exchange.h"

#define REQUEST_BODY_MAX (64 * 1024)

/* After a refusal here, the body cannot be skipped and the connection must close. */
bool admission_check_framing(struct exchange *exchange);

bool admission_check_request(struct exchange *exchange, const char *method);

/* Sets the request's client. It is part of admission_check_request. */
bool admission_identify(struct exchange *exchange);

/* Once the body has come: looks for the client again, if that rests on the trunk in the body. */
bool admission_settle_client(struct exchange *exchange);
