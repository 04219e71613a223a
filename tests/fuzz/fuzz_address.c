/* Addresses, ranges and endpoints, as values. Nothing is contacted.
 * Brief runs: 100000 */
#include "support.h"

#include "stirvault/guard.h"

#include <string.h>

static bool same(const struct address *a, const struct address *b)
{
    return memcmp(a->bytes, b->bytes, sizeof a->bytes) == 0;
}

static void check_address(const struct address *address)
{
    struct address again;
    struct address_text text = address_format(address);
    CHECK(address_parse(view_of(text.text), &again) && same(address, &again));
    CHECK(!address_is_loopback(address) ||
          !guard_allows(&(struct config_fetch){0}, &(struct endpoint){*address, 443}));
}

static void check_endpoint(const struct endpoint *endpoint)
{
    struct endpoint again;
    struct error error;
    struct address_text text = endpoint_format(endpoint);
    CHECK(endpoint_parse(view_of(text.text), &again, &error));
    CHECK(same(&endpoint->address, &again.address) && endpoint->port == again.port);

    union socket_address socket;
    endpoint_to_socket(endpoint, &socket);
    CHECK(endpoint_from_socket(&socket.any, &again));
    CHECK(same(&endpoint->address, &again.address) && endpoint->port == again.port);
}

void fuzz(struct view input)
{
    struct address address;
    struct address_range range;
    struct endpoint endpoint;
    struct error error;
    if (address_parse(input, &address)) {
        check_address(&address);
    }
    if (address_range_parse(input, &range, &error)) {
        CHECK(range.prefix <= 128 && address_range_holds(&range, &range.first));
    }
    if (endpoint_parse(input, &endpoint, &error)) {
        check_endpoint(&endpoint);
    }
}
