/* The two header fields of a redirect that are made from the request's own addresses. Whatever
 * those hold, each is one line with one address, and has no verstat or URI header of the sender's.
 */
#pragma once

#include "peer.h"

#include "stirvault/sip.h"

/* Appends Contact. True if it holds `identity`, which may be null; only a SIP URI can. */
bool addresses_add_contact(struct buffer *out, const struct sip_envelope *request,
                           const struct peer *peer, enum redirect_contact form,
                           const char *identity);

/* Appends P-Asserted-Identity, for the caller that was read from the same request; nothing if the
 * caller is in doubt. `name` is a quoted-string to replace the request's display name, or empty. */
void addresses_add_caller(struct buffer *out, const struct sip_envelope *request,
                          const struct sip_request *sip, const char *verstat, struct view name);
