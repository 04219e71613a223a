/* What becomes of each message, by its sender and its method. */
#pragma once

#include "invite.h"

/* Deals with a message, in the order in which its source sent them. A new INVITE is returned, to be
 * run once the source's turn has been given up. */
struct invite *intake_take(struct hub *hub, const struct peer *peer, struct view message);
