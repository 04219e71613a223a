/* The first step of each route. */
#pragma once

#include "exchange.h"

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
