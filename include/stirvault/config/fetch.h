/* `fetch`. */
#pragma once

#include "stirvault/address.h"
#include "stirvault/certificate.h"

struct config_fetch {
    struct address_range *allow_addresses;
    size_t allow_addresses_count;
    int64_t *allow_ports;
    size_t allow_ports_count;
    certificate_list *tls_cas;
    const char *proxy;
    int64_t timeout_ms;          /* how long calls wait for a download */
    int64_t download_timeout_ms; /* how long it may go on */
    int64_t x5u_check_seconds;
    int64_t cache_seconds;
    int64_t failure_cache_seconds;
    int64_t cache_mb;
};
