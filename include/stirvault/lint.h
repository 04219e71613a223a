/* The certificate profile of ATIS-1000080, as a lint for our own certificates. It is never a gate
 * on inbound calls. The rules are from public linters that quote the standard up to version 5. */
#pragma once

#include "stirvault/certificate.h"
#include "stirvault/json.h"

/* A new {"role", "subject", "rules": [{"rule", "ok", "text"}]} for one certificate of a chain, with
 * the rules of its role: "leaf", "intermediate" or "root"; or, where the chain delegates numbers
 * (RFC 9060), "delegate" or "delegating-ca". */
json_t *lint_certificate(const certificate_list *chain, X509 *certificate);
