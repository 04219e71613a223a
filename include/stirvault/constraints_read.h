/* The two extensions for claim constraints: RFC 8226 section 8, and RFC 9118's enhanced one. */
#pragma once

#include "stirvault/constraints.h"

#include <openssl/x509.h>

bool constraints_is_extension(X509_EXTENSION *extension);
bool constraints_are_present(const X509 *certificate);

/* Gives new constraints, or null if the certificate has none that count. Fails, and gives null, if
 * it has more than one such extension, or one that is not well-formed DER. */
bool constraints_read(const X509 *certificate, json_t **constraints, struct error *error);
