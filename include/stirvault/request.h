/* The certificate request of ATIS-1000080, and a delegate's (RFC 9060). */
#pragma once

#include "stirvault/number_table.h"

#include <openssl/x509.h>

/* The issuer of the US STI-PA's CRL. */
#define REQUEST_US_CRL_ISSUER "L=Bridgewater, ST=NJ, CN=STI-PA CRL, C=US, O=STI-PA"

struct request_fields {
    const char *spc;
    const char *organization; /* null for an empty subject, which one STI-CA wants */
    const char *country;
    const char *name_suffix;            /* after "SHAKEN <spc>"; may be null */
    const char *crl_url;                /* null for no distribution point */
    const char *crl_issuer;             /* null for the US one; for a delegate, for its own CA */
    const struct number_table *numbers; /* closed; for a delegate, in place of the SPC */
};

/* The caller frees each result; null is a failure. */

/* C, O and CN, in that order. */
X509_NAME *request_make_name(const char *country, const char *organization,
                             const char *common_name);

/* `issuer` is written "C=US, O=...", in the order of its encoding; or null for the CA's own CRL. */
X509_EXTENSION *request_make_distribution_point(const char *url, const char *issuer,
                                                struct error *error);

/* As yet with no key and no signature. */
X509_REQ *request_make(const struct request_fields *fields, struct error *error);
