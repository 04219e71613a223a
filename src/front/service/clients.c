#include "clients.h"

#include <openssl/crypto.h>
#include <openssl/x509v3.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool parse_hop(struct view text, struct address *address)
{
    struct endpoint endpoint;
    struct error ignored;
    if (address_parse(text, address)) {
        return true;
    }
    bool ok = endpoint_parse(text, &endpoint, &ignored);
    *address = ok ? endpoint.address : *address;
    return ok;
}

/* Each proxy appends the address that it saw, so the list is believed from the right, and only for
 * as long as the one who wrote it is a configured proxy. */
static bool find_address(const struct config_api *api, const struct caller_facts *facts,
                         struct address *address, struct error *error)
{
    *address = facts->peer;
    struct view list = facts->forwarded_for;
    while (list.ptr &&
           address_ranges_hold(api->trusted_proxies, api->trusted_proxies_count, address)) {
        const char *comma = list.len > 0 ? memrchr(list.ptr, ',', list.len) : NULL;
        struct view hop = view_skip(list, comma ? (size_t)(comma - list.ptr) + 1 : 0);
        list = comma ? (struct view){list.ptr, (size_t)(comma - list.ptr)} : (struct view){0};
        if (!parse_hop(view_trim(hop), address)) {
            *address = facts->peer;
            return FAIL(error, "the proxy's X-Forwarded-For is not an address");
        }
    }
    return true;
}

static bool hash_secret(struct view authorization, struct digest *digest, struct error *error)
{
    struct view secret = view_trim(authorization);
    bool is_bearer = view_is_nocase(view_split(&secret, ' '), "Bearer");
    secret = view_trim(secret);
    return (is_bearer && secret.len > 0 && digest_compute(secret, digest)) ||
           FAIL(error, "the Authorization header is not one 'Bearer SECRET'");
}

/* What a caller cannot simply claim. The last two may be null. */
struct proof {
    const struct address *address;
    const struct digest *secret;
    X509 *certificate;
};

static bool matches(const struct client *client, const struct proof *proof)
{
    const struct client_access *access = &client->access;
    return (!access->has_bearer || (proof->secret && CRYPTO_memcmp(&access->bearer, proof->secret,
                                                                   sizeof access->bearer) == 0)) &&
           (access->addresses_count == 0 ||
            address_ranges_hold(access->addresses, access->addresses_count, proof->address)) &&
           (!access->certificate_name ||
            (proof->certificate && X509_check_host(proof->certificate, access->certificate_name, 0,
                                                   X509_CHECK_FLAG_NO_WILDCARDS, NULL) == 1));
}

/* A secret that is shown must be the client's own. */
static bool takes_secret(const struct client *client, const struct proof *proof)
{
    return client->access.has_bearer || !proof->secret;
}

/* Among those with a trunk, or among the others. */
static bool find_among(const struct roster *roster, bool has_trunk,
                       const struct caller_facts *facts, const struct proof *proof,
                       const struct client **found, struct error *error)
{
    for (size_t i = 0; i < roster->clients_count; i++) {
        const struct client *client = roster->clients[i];
        if (has_trunk != (client->access.trunk != NULL) || !matches(client, proof)) {
            continue;
        }
        if (has_trunk && facts->is_trunk_to_come) {
            *found = client;
            return true;
        }
        if (has_trunk && view_contains(facts->trunk, ',')) {
            return FAIL(error, "the request names more than one trunk");
        }
        if (has_trunk && !view_is_nocase(facts->trunk, client->access.trunk)) {
            continue;
        }
        if (*found) {
            return FAIL(error, "the request matches both '%s' and '%s'", (*found)->name,
                        client->name);
        }
        *found = client;
    }
    return true;
}

/* Names the condition that failed: the trunk, if all else fits some client. */
static bool explain_no_match(const struct roster *roster, struct view trunk,
                             const struct proof *proof, struct error *error)
{
    bool is_known = false;
    for (size_t i = 0; !is_known && i < roster->clients_count; i++) {
        const struct client *client = roster->clients[i];
        is_known = client->access.trunk && matches(client, proof) && takes_secret(client, proof);
    }
    if (!is_known) {
        return FAIL(error, "no client has this address%s%s", proof->secret ? " and secret" : "",
                    proof->certificate ? " and certificate" : "");
    }
    return trunk.len > 0
               ? FAIL(error, "the caller is known, but none of its clients has the trunk '%.*s'",
                      VIEW_ARG(trunk))
               : FAIL(error,
                      "the caller is known, but names no trunk, and all its clients need one");
}

static bool find_match(const struct roster *roster, const struct caller_facts *facts,
                       const struct address *address, const struct client **found,
                       struct error *error)
{
    struct digest secret;
    struct proof proof = {address, facts->authorization.ptr ? &secret : NULL, facts->certificate};
    bool may_have_trunk = facts->trunk.len > 0 || facts->is_trunk_to_come;
    if ((proof.secret && !hash_secret(facts->authorization, &secret, error)) ||
        (may_have_trunk && !find_among(roster, true, facts, &proof, found, error))) {
        return false;
    }
    if (*found && facts->is_trunk_to_come) {
        return true;
    }
    if (!*found && !find_among(roster, false, facts, &proof, found, error)) {
        return false;
    }
    if (*found && (*found)->is_waiting) {
        return FAIL(error, "client '%s' waits for a reload that succeeds", (*found)->name);
    }
    return (*found && takes_secret(*found, &proof)) ||
           explain_no_match(roster, facts->trunk, &proof, error);
}

const struct client *clients_identify(const struct config_api *api, const struct roster *roster,
                                      const struct caller_facts *facts, struct address *address,
                                      struct error *error)
{
    const struct client *client = NULL;
    return find_address(api, facts, address, error) &&
                   find_match(roster, facts, address, &client, error)
               ? client
               : NULL;
}

/* The name comes first, so that a name is a key. */
struct rate {
    char name[72];
    int64_t busy_until_ns; /* when all that was admitted would be over, at exactly the rate */
};

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

static struct rate *find_rate(struct rates *rates, const char *name)
{
    struct rate *const *found = tfind(name, &rates->tree, compare_names);
    if (found) {
        return *found;
    }
    struct rate *rate = calloc(1, sizeof *rate);
    if (rate) {
        snprintf(rate->name, sizeof rate->name, "%s", name);
    }
    if (rate && !tsearch(rate, &rates->tree, compare_names)) {
        free(rate);
        return NULL;
    }
    return rate;
}

bool rates_admit(struct rates *rates, const struct client *client, int64_t now_us)
{
    if (client->access.rate_limit == 0) {
        return true;
    }
    int64_t now_ns = now_us * 1000;
    int64_t cost_ns = 1000000000 / client->access.rate_limit;
    int64_t latest_ns = now_ns + client->access.rate_burst * cost_ns;
    pthread_mutex_lock(&rates->mutex);
    struct rate *rate = find_rate(rates, client->name);
    bool admitted = false;
    if (rate) {
        /* The upper bound matters after a reload has raised the rate. */
        int64_t from_ns = rate->busy_until_ns < now_ns      ? now_ns
                          : rate->busy_until_ns > latest_ns ? latest_ns
                                                            : rate->busy_until_ns;
        admitted = from_ns + cost_ns <= latest_ns;
        rate->busy_until_ns = from_ns + (admitted ? cost_ns : 0);
    }
    pthread_mutex_unlock(&rates->mutex);
    return admitted;
}
