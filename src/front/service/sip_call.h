/* A whole SIP request, read as the configuration says. */
#pragma once

#include "request.h"

#include "stirvault/sip.h"

/* Else refuses. `sip` keeps no pointer into `message`, and needs sip_request_free either way. */
bool sip_call_read(struct request *request, struct view message, struct sip_request *sip);
