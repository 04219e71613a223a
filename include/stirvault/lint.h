/* The certificate profile of ATIS-1000080, as a lint for our own certificates. It is never a gate
 * on inbound calls. The rules are from public linters that quote the standard up to version 5. */
#pragma once

#include "stirvault/json.h"

#include <openssl/x509.h>

/* A new [{"rule", "ok", "text"}], with the rules for a leaf, an intermediate or a root as fits. */
json_t *lint_certificate(X509 *certificate);

/* "leaf", "intermediate" or "root". */
const char *lint_role(X509 *certificate);
