#include "routes.h"

#include "handlers.h"

static void route_signing(struct exchange *exchange)
{
    (exchange_speaks_3gpp(exchange) ? route_3gpp_signing : route_atis_signing)(exchange);
}

static void route_verification(struct exchange *exchange)
{
    (exchange_speaks_3gpp(exchange) ? route_3gpp_verification : route_atis_verification)(exchange);
}

const struct route ROUTES[] = {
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
    {0},
};
