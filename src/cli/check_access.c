/* Who can reach the API, and what becomes of its signatures. */
#include "check.h"

#include "stirvault/clock.h"

static bool addresses_overlap(const struct client_access *a, const struct client_access *b)
{
    bool overlap = !a->addresses || !b->addresses;
    for (size_t i = 0; i < a->addresses_count; i++) {
        for (size_t j = 0; j < b->addresses_count; j++) {
            overlap |= address_range_holds(&a->addresses[i], &b->addresses[j].first) ||
                       address_range_holds(&b->addresses[j], &a->addresses[i].first);
        }
    }
    return overlap;
}

static bool can_both_match(const struct client_access *a, const struct client_access *b)
{
    return !a->trunk == !b->trunk && (!a->trunk || view_is_nocase(view_of(a->trunk), b->trunk)) &&
           (!a->has_bearer || !b->has_bearer || digest_equal(&a->bearer, &b->bearer)) &&
           (!a->certificate_name || !b->certificate_name ||
            view_is_nocase(view_of(a->certificate_name), b->certificate_name)) &&
           addresses_overlap(a, b);
}

static void tell_rights(struct findings *findings, const struct config_client *client)
{
    char ceiling = client->limits.policy.max_attest;
    char unlisted = client->access.unlisted_attest;
    bool has_list = client->limits.policy.numbers || client->limits.numbers_file;
    if (!ceiling) {
        findings_add(findings, client->access.may_verify ? FINDING_OK : FINDING_WARNING,
                     client->access.may_verify ? "may only verify" : "may neither sign nor verify");
    } else if (has_list && unlisted) {
        findings_add(findings, FINDING_OK,
                     "may sign up to %c with '%s', for its listed numbers, and up to %c for others",
                     ceiling, client->credential, unlisted > ceiling ? unlisted : ceiling);
    } else {
        findings_add(findings, FINDING_OK, "may sign up to %c with '%s', for %s", ceiling,
                     client->credential, has_list ? "its listed numbers" : "any number");
    }
}

static void check_clients(struct findings *findings, const struct config *config)
{
    bool in_clear = !config->api.tls_key && !address_is_loopback(&config->api.listen.address);
    for (const struct config_client *client = config->clients;
         client < config->clients + config->clients_count; client++) {
        findings_about(findings, "client", client->name);
        tell_rights(findings, client);
        if (client->access.has_bearer && in_clear) {
            findings_add(findings, FINDING_WARNING,
                         "its secret crosses the network in clear; set api.tls-certificate");
        }
        for (const struct config_client *other = config->clients; other < client; other++) {
            if (can_both_match(&client->access, &other->access)) {
                findings_add(findings, FINDING_WARNING,
                             "a request can match '%s' too, and is then refused", other->name);
            }
        }
    }
}

void check_access(struct findings *findings, const struct config *config)
{
    findings_about(findings, "api", NULL);
    if (config->api.tls_certificates) {
        struct validity validity =
            certificate_validity(sk_X509_value(config->api.tls_certificates, 0));
        findings_add(findings, validity_holds(validity, clock_unix()) ? FINDING_OK : FINDING_ERROR,
                     "its TLS certificate is valid from %s until %s",
                     clock_format(validity.not_before).text, clock_format(validity.not_after).text);
    }
    if (config->clients) {
        check_clients(findings, config);
    } else {
        findings_add(findings, FINDING_OK,
                     "there are no clients, so it is open to every user of this machine");
    }
}
