/* The SIP redirect listeners. With none configured, there is no thread, table or descriptor.
 *
 * The transactions and transports are our own, as Sofia-SIP's nta cannot serve in the front: it
 * binds its own sockets, reads TLS keys from files, and answers a faulty request from anyone before
 * its user can ask who sent it. */
#pragma once

#include "tls/tls.h"

#include "service/service.h"

struct hub;

/* Null without memory. It lasts as long as the process. */
struct hub *redirect_new(struct service *service);

/* Takes over a bound socket of the listener at that index. All come before redirect_start. */
void redirect_add_socket(struct hub *hub, size_t index, bool is_datagram, int fd);

/* Applies the settings that a reload may change. `tls` may be null, and stays the caller's. */
void redirect_configure(struct hub *hub, const struct config_api *api, struct tls_identity *tls);

/* Once only, when the service has its first configuration. */
bool redirect_start(struct hub *hub, struct error *error);

/* Once the service is draining: answers every call that has come, and closes every connection. */
void redirect_stop(struct hub *hub);

/* A new list with each listener's counts; null if there is no listener. Any thread may call. */
json_t *redirect_describe(struct hub *hub);
