#include "route.h"

#include <string.h>

bool route_is_api(const struct route *route)
{
    return route->kind != ROUTE_OPEN;
}

static bool matches(const struct route *route, struct view path, struct view *argument)
{
    size_t len = strlen(route->path);
    *argument = view_skip(path, len);
    return view_starts_with(path, route->path) &&
           (argument->len > 0) == (route->path[len - 1] == '/');
}

const struct route *route_find(const struct route *routes, struct view path, const char *base_path,
                               struct view *argument)
{
    bool is_under_base = view_starts_with(path, base_path);
    for (const struct route *route = routes; route->path; route++) {
        if ((is_under_base && matches(route, view_skip(path, strlen(base_path)), argument)) ||
            (!route_is_api(route) && matches(route, path, argument))) {
            return route;
        }
    }
    return NULL;
}
