#include "routes.h"

#include <string.h>

static void route_signing(struct exchange *exchange)
{
    (exchange_speaks_3gpp(exchange) ? route_3gpp_signing : route_atis_signing)(exchange);
}

static void route_verification(struct exchange *exchange)
{
    (exchange_speaks_3gpp(exchange) ? route_3gpp_verification : route_atis_verification)(exchange);
}

static const struct route ROUTES[] = {
    {"/stir/v1/signing", ROUTE_DIALECTS, route_signing, OPERATION_SIGNING},
    {"/stir/v1/verification", ROUTE_DIALECTS, route_verification, OPERATION_VERIFICATION},
    {"/stir/v1/sip/signing", ROUTE_SIP, route_sip_signing, OPERATION_SIP_SIGNING},
    {"/stir/v1/sip/verification", ROUTE_SIP, route_sip_verification, OPERATION_SIP_VERIFICATION},
    {"/stir/v1/sip/reasons", ROUTE_JSON, route_sip_reasons, OPERATION_SIP_REASONS},
    /* Oracle's SBC puts these two after its server's root. */
    {"/v1/signing", ROUTE_DIALECTS, route_signing, OPERATION_SIGNING},
    {"/v1/verification", ROUTE_DIALECTS, route_verification, OPERATION_VERIFICATION},
    {"/healthz", ROUTE_OPEN, route_health},
    {"/readyz", ROUTE_OPEN, route_ready},
    {"/readyz/verification", ROUTE_OPEN, route_ready_verification},
    {"/readyz/signing/", ROUTE_OPEN, route_ready_signing},
};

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

const struct route *routes_find(struct view path, const char *base_path, struct view *argument)
{
    bool is_under_base = view_starts_with(path, base_path);
    for (const struct route *route = ROUTES; route < ROUTES + ARRAY_LEN(ROUTES); route++) {
        if ((is_under_base && matches(route, view_skip(path, strlen(base_path)), argument)) ||
            (!route_is_api(route) && matches(route, path, argument))) {
            return route;
        }
    }
    return NULL;
}
