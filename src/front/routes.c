#include "routes.h"

#include <string.h>

static const struct route ROUTES[] = {
    {"/stir/v1/signing", true, route_signing},
    {"/stir/v1/verification", true, route_verification},
    {"/healthz", false, route_health},
    {"/readyz", false, route_ready},
    {"/readyz/verification", false, route_ready_verification},
    {"/readyz/signing/", false, route_ready_signing},
};

static bool matches(const struct route *route, struct view path, struct view *argument)
{
    size_t len = strlen(route->path);
    *argument = view_skip(path, len);
    return view_starts_with(path, route->path) &&
           (argument->len > 0) == (route->path[len - 1] == '/');
}

const struct route *routes_find(struct view path, const char *base_path, struct view *argument)
{
    bool is_under_base = view_starts_with(path, base_path);
    for (const struct route *route = ROUTES; route < ROUTES + ARRAY_LEN(ROUTES); route++) {
        if ((is_under_base && matches(route, view_skip(path, strlen(base_path)), argument)) ||
            (!route->is_api && matches(route, path, argument))) {
            return route;
        }
    }
    return NULL;
}
