/* The transports' TLS: the server's certificate, and the checking of clients'. */
#pragma once

#include "stirvault/config.h"

#include <gnutls/gnutls.h>

#define TLS_PRIORITIES "SECURE128:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2:-RSA:-SHA1:%SERVER_PRECEDENCE"

/* One configuration's certificate and key. It is counted, and any thread may hold it. */
struct tls_identity;

struct tls_identity *tls_identity_new(const struct config_api *api, struct error *error);
struct tls_identity *tls_identity_hold(struct tls_identity *identity);
void tls_identity_release(struct tls_identity *identity);

/* The chain as PEM, which lasts as long as the identity. */
const char *tls_identity_chain(const struct tls_identity *identity);

/* One connection's. Starts zeroed, and is used from its thread alone. */
struct tls_peer {
    gnutls_session_t session; /* borrowed; null without TLS */
    struct tls_identity *identity;
    uint64_t judged_under; /* a configuration's serial */
    X509 *certificate;     /* the client's, if it is trusted */
    struct validity validity;
    struct error problem; /* empty unless it sent one that is not */
};

/* Before the handshake. Takes over the hold on `identity`. */
void tls_peer_begin(struct tls_peer *peer, gnutls_session_t session, struct tls_identity *identity);
void tls_peer_free(struct tls_peer *peer);

/* Sets `*certificate` to the client's, or null if it sent none. False if it sent a bad one. A
 * connection is judged again after a reload, and does not outlast its certificate. */
bool tls_peer_check(struct tls_peer *peer, const struct config *config, X509 **certificate,
                    struct error *error);
