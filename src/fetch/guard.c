#include "stirvault/guard.h"

#include "stirvault/uri.h"

#define IPV4(a, b, c, length)                               \
    {                                                       \
        {{[10] = 0xFF, 0xFF, (a), (b), (c)}}, 96 + (length) \
    }

/* IANA's special-purpose registries (RFC 6890), and multicast. */
static const struct address_range SPECIAL[] = {
    IPV4(0, 0, 0, 8),                       /* this network */
    IPV4(10, 0, 0, 8),                      /* private */
    IPV4(100, 64, 0, 10),                   /* carrier-grade NAT */
    IPV4(127, 0, 0, 8),                     /* loopback */
    IPV4(169, 254, 0, 16),                  /* link-local, and clouds' metadata */
    IPV4(172, 16, 0, 12),                   /* private */
    IPV4(192, 0, 0, 24),                    /* protocol assignments */
    IPV4(192, 0, 2, 24),                    /* documentation */
    IPV4(192, 31, 196, 24),                 /* AS112 */
    IPV4(192, 52, 193, 24),                 /* AMT */
    IPV4(192, 88, 99, 24),                  /* 6to4 relays */
    IPV4(192, 168, 0, 16),                  /* private */
    IPV4(192, 175, 48, 24),                 /* AS112 */
    IPV4(198, 18, 0, 15),                   /* benchmarking */
    IPV4(198, 51, 100, 24),                 /* documentation */
    IPV4(203, 0, 113, 24),                  /* documentation */
    IPV4(224, 0, 0, 3),                     /* multicast, reserved and broadcast */
    {{{0x20, 0x01}}, 23},                   /* protocol assignments, Teredo among them */
    {{{0x20, 0x01, 0x0D, 0xB8}}, 32},       /* documentation */
    {{{0x20, 0x02}}, 16},                   /* 6to4 */
    {{{0x26, 0x20, 0x00, 0x4F, 0x80}}, 48}, /* AS112 */
    {{{0x3F, 0xFF}}, 20},                   /* documentation */
};

/* The rest of IPv6 is loopback, local, multicast, unassigned, or another spelling of IPv4. */
static const struct address_range GLOBAL_UNICAST = {{{0x20}}, 3};
/* Where DNS64 puts IPv4 hosts on a network that has only IPv6. */
static const struct address_range NAT64 = {{{0x00, 0x64, 0xFF, 0x9B}}, 96};

static bool is_public(struct address address)
{
    if (address_range_holds(&NAT64, &address)) {
        address = address_of_ipv4(address.bytes + 12);
    }
    return (address_is_ipv4(&address) || address_range_holds(&GLOBAL_UNICAST, &address)) &&
           !address_ranges_hold(SPECIAL, ARRAY_LEN(SPECIAL), &address);
}

static bool allows_port(const struct config_fetch *rules, int64_t port)
{
    bool allowed = port == 443 || port == 8443;
    for (size_t i = 0; i < rules->allow_ports_count; i++) {
        allowed |= port == rules->allow_ports[i];
    }
    return allowed;
}

bool guard_allows(const struct config_fetch *rules, const struct endpoint *endpoint)
{
    return allows_port(rules, endpoint->port) &&
           (is_public(endpoint->address) ||
            address_ranges_hold(rules->allow_addresses, rules->allow_addresses_count,
                                &endpoint->address));
}

bool guard_allows_host(const struct config_fetch *rules, struct view host)
{
    bool bracketed = view_starts_with(host, "[") && host.len > 2;
    host = bracketed ? (struct view){host.ptr + 1, host.len - 2} : host;
    struct endpoint endpoint = {.port = 443};
    if (address_parse(host, &endpoint.address)) {
        return guard_allows(rules, &endpoint);
    }
    struct view last = {0};
    while (host.len > 0) {
        last = view_split(&host, '.');
    }
    if (view_is_nocase(last, "localhost")) {
        endpoint.address = address_of_ipv4((const uint8_t[]){127, 0, 0, 1});
        return guard_allows(rules, &endpoint);
    }
    return !bracketed && last.len > 0 && !view_only((struct view){last.ptr, 1}, "0123456789");
}

bool guard_check_url(const struct config_fetch *rules, struct view url, struct error *error)
{
    struct uri uri;
    if (url.len > GUARD_URL_MAX) {
        return FAIL(error, "it is longer than the limit of %d characters", GUARD_URL_MAX);
    }
    if (!uri_parse(url, &uri) || !view_is_nocase(uri.scheme, "https") || !uri.host.ptr) {
        return FAIL(error, "it is not an https URL");
    }
    if (uri.userinfo.ptr || uri.query.ptr || uri.fragment.ptr) {
        return FAIL(error, "it has a %s",
                    uri.userinfo.ptr ? "user"
                    : uri.query.ptr  ? "query"
                                     : "fragment");
    }
    int64_t port = 443;
    if ((uri.port.len > 0 && !view_to_int(uri.port, &port)) || !allows_port(rules, port)) {
        return FAIL(error, "its port is not 443, 8443 or one of fetch.allow-ports");
    }
    return true;
}
