/* The table of routes. */
#pragma once

#include "exchange.h"

struct route {
    const char *path; /* one that ends in a slash takes an argument after it */
    /* An API route takes a POST with a JSON body, under the base path, from an admitted client.
     * The others take GET and HEAD from anyone, with or without the base path. */
    bool is_api;
    exchange_step *begin;
};

/* Null if there is none. */
const struct route *routes_find(struct view path, const char *base_path, struct view *argument);

exchange_step route_signing;
exchange_step route_verification;
exchange_step route_health;
exchange_step route_ready;
exchange_step route_ready_verification;
exchange_step route_ready_signing;
