/* `trust`. */
#pragma once

#include "stirvault/certificate.h"

/* Where a CA list or a CRL comes from. */
struct config_feed {
    const char *location; /* null if it is not configured */
    const char *name;     /* the same without any query, to show */
    const char *place;
    bool is_url;
    struct view contents; /* of a file */
};

/* A carrier's CA that issues delegate certificates, and its own CRL. */
struct config_delegate_crl {
    certificate_list *ca; /* exactly one */
    struct config_feed crl;
};

struct config_login {
    const char *url; /* null if there is no login */
    const char *user;
    const char *password;
};

struct config_trust {
    bool present;
    certificate_list *roots;
    certificate_list *intermediates;
    certificate_list *domain_roots;
    certificate_list *pa_roots;
    bool shared_root;
    struct config_feed ca_list;
    certificate_list *ca_list_signers;
    const char *const *ca_list_signer_names;
    size_t ca_list_signer_names_count;
    struct config_feed *crls;
    size_t crls_count;
    certificate_list *crl_signers;
    struct config_delegate_crl *delegate_crls;
    size_t delegate_crls_count;
    struct config_login login;
    int64_t refresh_seconds;
    int64_t grace_seconds;
    int64_t timeout_ms;
};
