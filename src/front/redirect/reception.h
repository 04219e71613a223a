/* Who is served, and the record of those who were not. Any thread may call. */
#pragma once

#include "hub.h"

#include "service/request.h"

/* Whether a connection from there could turn out to be a client's. A refusal is reported. */
bool reception_may_connect(struct hub *hub, const struct peer *peer);

/* Whether the peer is some client, whichever trunk it may name; else refuses. The request's client
 * is only a guess until reception_settle_client. */
bool reception_know_peer(struct request *request, const struct peer *peer);

/* Finds the client by the trunk that the message names; else refuses. */
bool reception_settle_client(struct request *request, const struct peer *peer, struct view message);

/* Counts a request by its refusal, if it has one, and logs that. `code` is 0 for no answer. */
void reception_report(struct hub *hub, const struct request *request, const struct peer *peer,
                      int code);
