#include "stirvault/address.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#define IPV4_AT 12
#define IPV4_PREFIX (IPV4_AT * 8)

static const struct address MAPPED = {{[10] = 0xFF, [11] = 0xFF}};

struct address address_of_ipv4(const uint8_t bytes[4])
{
    struct address address = MAPPED;
    memcpy(address.bytes + IPV4_AT, bytes, 4);
    return address;
}

bool address_parse(struct view text, struct address *address)
{
    char copy[INET6_ADDRSTRLEN];
    if (text.len == 0 || text.len >= sizeof copy || view_contains(text, '\0')) {
        return false;
    }
    snprintf(copy, sizeof copy, "%.*s", VIEW_ARG(text));
    *address = MAPPED;
    return inet_pton(AF_INET, copy, address->bytes + IPV4_AT) == 1 ||
           inet_pton(AF_INET6, copy, address->bytes) == 1;
}

bool address_is_ipv4(const struct address *address)
{
    return memcmp(address->bytes, MAPPED.bytes, IPV4_AT) == 0;
}

bool address_is_loopback(const struct address *address)
{
    return address_is_ipv4(address) ? address->bytes[IPV4_AT] == 127
                                    : memcmp(address->bytes, &in6addr_loopback, 16) == 0;
}

struct address_text address_format(const struct address *address)
{
    struct address_text out = {""};
    bool v4 = address_is_ipv4(address);
    inet_ntop(v4 ? AF_INET : AF_INET6, address->bytes + (v4 ? IPV4_AT : 0), out.text,
              sizeof out.text);
    return out;
}

static struct address keep_prefix(struct address address, unsigned prefix)
{
    for (unsigned i = prefix / 8; i < sizeof address.bytes; i++) {
        unsigned kept = i == prefix / 8 ? prefix % 8 : 0;
        address.bytes[i] &= (uint8_t)(0xFF00U >> kept);
    }
    return address;
}

bool address_range_parse(struct view text, struct address_range *range, struct error *error)
{
    struct view length = text;
    struct view first = view_split(&length, '/');
    int64_t width = view_contains(first, ':') ? 128 : 32;
    int64_t prefix = width;
    if (!address_parse(first, &range->first) ||
        (length.ptr && (!view_to_int(length, &prefix) || prefix > width))) {
        return FAIL(error, "'%.*s' is not an IP address or a range such as 192.0.2.0/24",
                    VIEW_ARG(text));
    }
    range->prefix = (unsigned)(prefix + 128 - width);
    struct address start = keep_prefix(range->first, range->prefix);
    if (memcmp(&start, &range->first, sizeof start) != 0) {
        return FAIL(error, "'%.*s' has bits set beyond its prefix; that range starts at %s",
                    VIEW_ARG(text), address_format(&start).text);
    }
    return true;
}

bool address_range_holds(const struct address_range *range, const struct address *address)
{
    if (address_is_ipv4(address) && range->prefix < IPV4_PREFIX) {
        return false;
    }
    struct address start = keep_prefix(*address, range->prefix);
    return memcmp(&start, &range->first, sizeof start) == 0;
}

bool address_ranges_hold(const struct address_range *ranges, size_t count,
                         const struct address *address)
{
    for (size_t i = 0; i < count; i++) {
        if (address_range_holds(&ranges[i], address)) {
            return true;
        }
    }
    return false;
}

bool endpoint_parse(struct view text, struct endpoint *endpoint, struct error *error)
{
    bool bracketed = view_starts_with(text, "[");
    struct view rest = view_skip(text, bracketed ? 1 : 0);
    struct view host = view_split(&rest, bracketed ? ']' : ':');
    bool separated = !bracketed || view_starts_with(rest, ":");
    int64_t port = 0;
    if (!separated || !address_parse(host, &endpoint->address) ||
        !view_to_int(view_skip(rest, bracketed ? 1 : 0), &port) || port > UINT16_MAX) {
        return FAIL(error, "'%.*s' is not an IP address and port, such as 127.0.0.1:8080",
                    VIEW_ARG(text));
    }
    endpoint->port = (uint16_t)port;
    return true;
}

bool endpoint_from_socket(const struct sockaddr *from, struct endpoint *endpoint)
{
    union socket_address copy;
    if (from->sa_family == AF_INET) {
        memcpy(&copy, from, sizeof copy.v4);
        endpoint->address = address_of_ipv4((const uint8_t *)&copy.v4.sin_addr);
        endpoint->port = ntohs(copy.v4.sin_port);
        return true;
    }
    if (from->sa_family == AF_INET6) {
        memcpy(&copy, from, sizeof copy.v6);
        memcpy(endpoint->address.bytes, &copy.v6.sin6_addr, 16);
        endpoint->port = ntohs(copy.v6.sin6_port);
        return true;
    }
    return false;
}

socklen_t endpoint_to_socket(const struct endpoint *endpoint, union socket_address *to)
{
    if (address_is_ipv4(&endpoint->address)) {
        to->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(endpoint->port)};
        memcpy(&to->v4.sin_addr, endpoint->address.bytes + IPV4_AT, 4);
        return sizeof to->v4;
    }
    to->v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(endpoint->port)};
    memcpy(&to->v6.sin6_addr, endpoint->address.bytes, 16);
    return sizeof to->v6;
}

struct address_text endpoint_format(const struct endpoint *endpoint)
{
    struct address_text out;
    bool v4 = address_is_ipv4(&endpoint->address);
    snprintf(out.text, sizeof out.text, "%s%.45s%s:%u", v4 ? "" : "[",
             address_format(&endpoint->address).text, v4 ? "" : "]", endpoint->port);
    return out;
}
