/* The TN Authorization List extension (RFC 8226 section 9). */
#pragma once

#include "stirvault/authority.h"

#include <openssl/x509.h>

#define SPC_LEN_MAX 32

/* A Service Provider Code: printable ASCII with no space. */
struct spc {
    char text[SPC_LEN_MAX + 1];
};

/* The stricter rule for an SPC of our own: digits and capital letters. */
bool spc_check(const char *text, struct error *error);

bool tnauthlist_is_extension(X509_EXTENSION *extension);
bool tnauthlist_is_present(const X509 *certificate);

/* Fails unless the certificate has one list, in DER, holding one SPC and nothing else. */
bool tnauthlist_read_spc(const X509 *certificate, struct spc *spc, struct error *error);

/* Takes any mixture of SPCs, numbers and ranges. After a failure the scope is empty. */
bool tnauthlist_read_scope(const X509 *certificate, struct tn_scope *scope, struct error *error);

/* A new extension for one SPC, which the caller frees; null without memory. */
X509_EXTENSION *tnauthlist_make(const char *spc);
