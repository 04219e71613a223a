#include "tls.h"

#include "stirvault/clock.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <string.h>

struct tls_identity {
    atomic_uint holders;
    gnutls_certificate_credentials_t credentials;
    bool asks_for_certificate;
    struct buffer chain;
};

static gnutls_datum_t datum_of(const char *text)
{
    gnutls_datum_t datum = {.size = (unsigned)strlen(text)};
    memcpy(&datum.data, &text, sizeof text); /* GnuTLS only reads it */
    return datum;
}

struct tls_identity *tls_identity_new(const struct config_api *api, struct error *error)
{
    struct tls_identity *identity = calloc(1, sizeof *identity);
    int result = GNUTLS_E_MEMORY_ERROR;
    if (identity) {
        atomic_init(&identity->holders, 1);
        identity->asks_for_certificate = api->client_cas != NULL;
        certificates_write(&identity->chain, api->tls_certificates);
        result = gnutls_certificate_allocate_credentials(&identity->credentials);
    }
    if (result == 0) {
        gnutls_datum_t chain = datum_of(buffer_view(&identity->chain).ptr);
        gnutls_datum_t key = datum_of(api->tls_key);
        result = gnutls_certificate_set_x509_key_mem(identity->credentials, &chain, &key,
                                                     GNUTLS_X509_FMT_PEM);
    }
    if (result < 0) {
        error_set(error, "api.tls-certificate and api.tls-key: %s", gnutls_strerror(result));
        tls_identity_release(identity);
        return NULL;
    }
    return identity;
}

struct tls_identity *tls_identity_hold(struct tls_identity *identity)
{
    if (identity) {
        atomic_fetch_add(&identity->holders, 1);
    }
    return identity;
}

void tls_identity_release(struct tls_identity *identity)
{
    if (identity && atomic_fetch_sub(&identity->holders, 1) == 1) {
        if (identity->credentials) {
            gnutls_certificate_free_credentials(identity->credentials);
        }
        buffer_free(&identity->chain);
        free(identity);
    }
}

const char *tls_identity_chain(const struct tls_identity *identity)
{
    return identity->chain.data;
}

/* Each session is given the present certificate, so that a reload changes it. A client's
 * certificate is asked for, not required: other clients use secrets, and health checks nothing. */
void tls_peer_begin(struct tls_peer *peer, gnutls_session_t session, struct tls_identity *identity)
{
    peer->identity = identity;
    peer->session = session;
    gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, identity->credentials);
    gnutls_certificate_server_set_request(
        session, identity->asks_for_certificate ? GNUTLS_CERT_REQUEST : GNUTLS_CERT_IGNORE);
}

void tls_peer_free(struct tls_peer *peer)
{
    tls_identity_release(peer->identity);
    X509_free(peer->certificate);
}

/* Null if the client sent none; empty if what it sent cannot be read. */
static certificate_list *read_sent(gnutls_session_t session)
{
    unsigned count = 0;
    const gnutls_datum_t *sent = gnutls_certificate_get_peers(session, &count);
    certificate_list *list = count > 0 ? sk_X509_new_null() : NULL;
    for (unsigned i = 0; list && i < count; i++) {
        const unsigned char *at = sent[i].data;
        X509 *certificate = d2i_X509(NULL, &at, sent[i].size);
        if (!certificate || sk_X509_push(list, certificate) <= 0) {
            X509_free(certificate);
            break;
        }
    }
    return list;
}

/* The handshake has proved the key of the first certificate, so that is the one judged. */
static void judge(struct tls_peer *peer, certificate_list *sent, certificate_list *cas)
{
    X509 *leaf = sk_X509_value(sent, 0);
    X509_STORE_CTX *context = X509_STORE_CTX_new();
    error_set(&peer->problem, "the client's certificate cannot be read");
    if (leaf && context && X509_STORE_CTX_init(context, NULL, leaf, sent) == 1 &&
        X509_STORE_CTX_set_purpose(context, X509_PURPOSE_SSL_CLIENT) == 1) {
        X509_STORE_CTX_set0_trusted_stack(context, cas);
        X509_STORE_CTX_set_flags(context, X509_V_FLAG_PARTIAL_CHAIN);
        X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(context),
                                         CERTIFICATE_SECURITY_LEVEL);
        if (X509_verify_cert(context) == 1 && X509_up_ref(leaf) == 1) {
            peer->certificate = leaf;
            peer->validity = certificates_validity(X509_STORE_CTX_get0_chain(context), leaf);
            peer->problem.text[0] = '\0';
        } else {
            error_set(&peer->problem, "the client's certificate is refused: %s",
                      X509_verify_cert_error_string(X509_STORE_CTX_get_error(context)));
        }
    }
    X509_STORE_CTX_free(context);
    ERR_clear_error();
}

bool tls_peer_check(struct tls_peer *peer, const struct config *config, X509 **certificate,
                    struct error *error)
{
    if (peer->identity && peer->judged_under != config->serial) {
        peer->judged_under = config->serial;
        X509_free(peer->certificate);
        peer->certificate = NULL;
        peer->problem.text[0] = '\0';
        certificate_list *sent = config->api.client_cas ? read_sent(peer->session) : NULL;
        if (sent) {
            judge(peer, sent, config->api.client_cas);
        }
        certificates_free(sent);
    }
    *certificate = peer->certificate;
    if (peer->problem.text[0]) {
        return FAIL(error, "%s", peer->problem.text);
    }
    return !peer->certificate || validity_holds(peer->validity, clock_unix()) ||
           FAIL(error, "the client's certificate has expired");
}
