/* `api` and `admin`. */
#pragma once

#include "stirvault/address.h"
#include "stirvault/certificate.h"

enum dialect {
    DIALECT_UNSET,
    DIALECT_ATIS,
    DIALECT_3GPP,
};

struct config_api {
    struct endpoint listen;
    const char *base_path; /* empty, or "/a/b" */
    int64_t deadline_ms;
    int64_t read_timeout_ms;
    int64_t freshness;
    int64_t threads;
    int64_t queue;
    bool quote_ppt;
    enum dialect dialect;
    bool has_tls;
    certificate_list *tls_certificates;
    const char *tls_key; /* PEM; null without TLS */
    certificate_list *client_cas;
    struct address_range *trusted_proxies;
    size_t trusted_proxies_count;
};

struct config_admin {
    bool present;
    struct endpoint listen;
};
