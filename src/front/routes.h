/* The table of routes. */
#pragma once

#include "http/exchange.h"

/* All but the first take a POST under the base path, from an admitted client. */
enum route_kind {
    ROUTE_OPEN,     /* GET and HEAD from anyone, with or without the base path */
    ROUTE_DIALECTS, /* JSON, in the client's dialect */
    ROUTE_JSON,
    ROUTE_SIP, /* a SIP message, as it is or inside JSON */
};

struct route {
    const char *path; /* one that ends in a slash takes an argument after it */
    enum route_kind kind;
    exchange_step *begin;
    enum operation operation; /* of an API route */
};

/* Null if there is none. */
const struct route *routes_find(struct view path, const char *base_path, struct view *argument);
bool route_is_api(const struct route *route);

exchange_step route_atis_signing;
exchange_step route_atis_verification;
exchange_step route_3gpp_signing;
exchange_step route_3gpp_verification;
exchange_step route_sip_signing;
exchange_step route_sip_verification;
exchange_step route_sip_reasons;
exchange_step route_health;
exchange_step route_ready;
exchange_step route_ready_verification;
exchange_step route_ready_signing;
