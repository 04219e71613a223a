/* The certificate request of ATIS-1000080. */
#pragma once

#include <openssl/x509.h>

/* C, O and CN, in that order. The caller frees it; null if a part does not fit X.509's rules. */
X509_NAME *request_make_name(const char *country, const char *organization,
                             const char *common_name);

/* A request for "CN=SHAKEN <spc>" with its TNAuthList, as yet with no key and no signature. The
 * caller frees it; null on failure. */
X509_REQ *request_make(const char *spc, const char *organization, const char *country);
