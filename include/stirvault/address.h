/* IP addresses, ranges and listening endpoints, as values. Nothing here touches the network. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

#include <netinet/in.h>
#include <sys/socket.h>

/* IPv4 is held in its IPv6-mapped form, so both spellings of an address are one value. */
struct address {
    uint8_t bytes[16];
};

struct address_range {
    struct address first;
    unsigned prefix; /* counted over all 128 bits */
};

struct endpoint {
    struct address address;
    uint16_t port;
};

union socket_address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

struct address_text {
    char text[INET6_ADDRSTRLEN + sizeof "[]:65535"];
};

bool address_parse(struct view text, struct address *address);
struct address address_of_ipv4(const uint8_t bytes[4]);
bool address_is_ipv4(const struct address *address);
bool address_is_loopback(const struct address *address);
struct address_text address_format(const struct address *address);

/* "ADDRESS" or "ADDRESS/PREFIX". Bits beyond the prefix are an error, as they hint at a slip. */
bool address_range_parse(struct view text, struct address_range *range, struct error *error);
/* An IPv4 address lies only in IPv4 ranges: ::/0 does not hold it. */
bool address_range_holds(const struct address_range *range, const struct address *address);

bool address_ranges_hold(const struct address_range *ranges, size_t count,
                         const struct address *address);

/* "192.0.2.1:8080" or "[::1]:8080". */
bool endpoint_parse(struct view text, struct endpoint *endpoint, struct error *error);
/* False for a family that is not IP. */
bool endpoint_from_socket(const struct sockaddr *from, struct endpoint *endpoint);
socklen_t endpoint_to_socket(const struct endpoint *endpoint, union socket_address *to);
struct address_text endpoint_format(const struct endpoint *endpoint);
