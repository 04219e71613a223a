/* A path that the server answers, and how a request finds it. */
#pragma once

#include "service/observer.h"

struct exchange;

/* Ends by answering or refusing, or once the service has refused or suspended the request. */
typedef void exchange_step(struct exchange *exchange);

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

/* `routes` ends with one that has no path. Null if there is none. */
const struct route *route_find(const struct route *routes, struct view path, const char *base_path,
                               struct view *argument);
bool route_is_api(const struct route *route);
