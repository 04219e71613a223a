/* Where a request came from, which is the only place that its answer can go: a message can name a
 * port but never an address, and no connection is opened. It is a value, and any thread may use it.
 */
#pragma once

#include "stream.h"

struct peer {
    struct port *port;
    struct endpoint source;
    struct stream_handle connection; /* with a null stream for a datagram */
    struct address local;            /* that a datagram was sent to; zeroed if it is not known */
    uint32_t scope;                  /* of a link-local source */
    uint16_t listening_port;         /* at the source's address; datagrams are sent there */
};

/* Reads the port's next datagram into `storage`; absent if there is none. */
struct view peer_receive(struct port *port, char storage[SIP_MESSAGE_MAX], struct peer *peer);

/* Sets `listening_port` by RFC 3261 section 18.2.2 and RFC 3581. It must come before any answer. */
void peer_read_via(struct peer *peer, const struct sip_envelope *request);

/* It never waits: what cannot be sent is lost, as on the network. */
void peer_send(const struct peer *peer, struct view bytes);

/* Sends a response that has only these further lines, each with its end. `tag` may be null. */
void peer_respond(const struct peer *peer, const struct sip_envelope *request,
                  struct sip_status status, const char *tag, const char *lines);

/* Once for each message, when no more is owed for it. */
void peer_settle(const struct peer *peer);
