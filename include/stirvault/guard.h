/* The rules for URLs that strangers choose (ATIS-1000074), as pure functions. */
#pragma once

#include "stirvault/config/fetch.h"

#define GUARD_URL_MAX 1024

/* HTTPS, on an allowed port, with no user, query or fragment. The error never quotes the URL. */
bool guard_check_url(const struct config_fetch *rules, struct view url, struct error *error);

/* Whether we may connect: to a public or expressly allowed address, on an allowed port. */
bool guard_allows(const struct config_fetch *rules, const struct endpoint *endpoint);

/* The same for a URL's host, where a proxy makes the connection: a name passes, unless it is
 * localhost or could be read as an address. */
bool guard_allows_host(const struct config_fetch *rules, struct view host);
