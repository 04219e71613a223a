/* The SIP redirect listeners, and how each client is answered there. */
#include "schema.h"

#include <string.h>

#define OWNER struct config_listener
static const struct setting LISTENER_SETTINGS[] = {
    {ONE("listen", listen), .read = value_endpoint, .required = true},
    {ONE("service", service), WORD("signing|verification"), .required = true},
    {ONE("tls", tls), .read = value_boolean},
    {0},
};
#undef OWNER

static bool finish_listener(struct reader *reader, void *object)
{
    const struct config_listener *listener = object;
    const struct config_listener *first = reader->config->redirect;
    if (listener - first >= REDIRECT_LISTENERS_MAX) {
        return reader_fail(reader, "more than the limit of %d listeners", REDIRECT_LISTENERS_MAX);
    }
    for (const struct config_listener *other = first; other < listener; other++) {
        if (listener->listen.port != 0 && listener->listen.port == other->listen.port &&
            memcmp(&listener->listen.address, &other->listen.address, sizeof(struct address)) ==
                0) {
            return reader_fail_at(reader, "listen", "another listener has this address");
        }
    }
    if (!address_is_loopback(&listener->listen.address) && !reader_has_top_key(reader, "clients")) {
        return reader_fail_at(reader, "listen",
                              "with no clients a listener is open to all who reach it, so it may "
                              "listen only on a loopback address");
    }
    return !listener->tls || reader->config->api.has_tls ||
           reader_fail_at(reader, "tls", "needs api.tls-certificate and api.tls-key");
}

const struct section LISTENER_SECTION = {LISTENER_SETTINGS, finish_listener, .is_nameless = true};

#define OWNER struct redirect_form
static const struct setting FORM_SETTINGS[] = {
    {ONE("identity-in", identity_in), WORD("identity|x-identity|contact")},
    {ONE("code", code), WORD("300|302"), .min = REDIRECT_300},
    {ONE("nothing", nothing), WORD("300|302|404|503"), .min = REDIRECT_300},
    {ONE("contact", contact), WORD("request-uri|sender")},
    {0},
};
#undef OWNER

const struct section REDIRECT_FORM_SECTION = {FORM_SETTINGS, NULL};
