/* Whether each SIP redirect listener has something to serve, and someone to serve it to. */
#include "check.h"

/* SIP carries no bearer secret, and only TLS a certificate. */
static bool can_use(const struct config_client *client, const struct config_listener *listener)
{
    const struct client_access *access = &client->access;
    return !access->has_bearer && (listener->tls || !access->certificate_name) &&
           (listener->service == REDIRECT_SIGNING ? client->limits.policy.max_attest != 0
                                                  : access->may_verify);
}

/* Null if there is none. */
static const char *find_fault(const struct config *config, const struct config_listener *listener)
{
    if (listener->service == REDIRECT_VERIFICATION) {
        return config->trust.present ? NULL : "there is no trust to verify with";
    }
    return config->credentials_count == 0 ? "there is no credential to sign with"
           : config->credentials_count > 1 && !config->clients
               ? "there are several credentials, and no clients to choose among them"
               : NULL;
}

static void check_listener(struct findings *findings, const struct config *config,
                           const struct config_listener *listener)
{
    size_t users = 0;
    for (size_t i = 0; i < config->clients_count; i++) {
        users += can_use(&config->clients[i], listener);
    }
    const char *fault = find_fault(config, listener);
    if (fault) {
        findings_add(findings, FINDING_ERROR, "%s", fault);
    } else if (config->clients && users == 0) {
        findings_add(findings, FINDING_WARNING,
                     "no client can use it: SIP has no bearer secret, and a certificate needs tls");
    } else {
        findings_add(findings, FINDING_OK, "serves %s on %s",
                     REDIRECT_SERVICE_WORD(listener->service),
                     listener->tls ? "TLS" : "UDP and TCP");
    }
    if (listener->service == REDIRECT_SIGNING && !listener->tls &&
        !address_is_loopback(&listener->listen.address)) {
        findings_add(findings, FINDING_WARNING,
                     "whoever can forge a client's address over UDP can have calls signed; keep "
                     "it on a private network, or use tls");
    }
}

void check_redirect(struct findings *findings, const struct config *config)
{
    for (size_t i = 0; i < config->redirect_count; i++) {
        struct address_text name = endpoint_format(&config->redirect[i].listen);
        findings_about(findings, "redirect", name.text);
        check_listener(findings, config, &config->redirect[i]);
    }
}
