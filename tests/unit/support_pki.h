/* Certificates made at run time, with OpenSSL alone. */
#pragma once

#include <openssl/x509.h>
#include <stdint.h>

#define NOW INT64_C(1700000000)
#define DAY INT64_C(86400)

/* Values in OpenSSL's configuration syntax. */
#define TNAUTHLIST_OID "1.3.6.1.5.5.7.1.26"
#define SPC_1234 "30:08:A0:06:16:04:31:32:33:34"

/* A null extension is left out. */
struct profile {
    const char *constraints;
    const char *usage;
    const char *tnauthlist;
    const char *unknown; /* an extension that nobody knows */
    const char *curve;   /* P-256 if null */
    int64_t not_before;  /* if zero, 100 days before NOW */
    int64_t not_after;   /* if zero, 100 days after */
};

struct holder {
    X509 *certificate;
    EVP_PKEY *key;
};

/* Self-signed if `issuer` is null. */
struct holder holder_new(const char *name, const struct profile *profile,
                         const struct holder *issuer);
void holder_free(const struct holder *holder);

/* Does nothing for a null `value`. */
void add_extension(X509 *certificate, const char *name, const char *value);
