/* Whom a certificate may sign for: numbers by its TNAuthList (RFC 8226), and SIP URIs by its
 * domains (RFC 5922 section 7). Whether the certificate is trusted is another matter. */
#pragma once

#include "stirvault/passport.h"
#include "stirvault/tnauthlist.h"

/* Starts zeroed, which covers nobody. Immutable once read. */
struct authority {
    struct tn_scope numbers;
    json_t *domains; /* in lower case; null for none */
};

/* False without memory. */
bool authority_read_domains(const X509 *leaf, struct authority *authority);
/* Reads both kinds; one that is malformed covers nobody. */
void authority_read(const X509 *leaf, struct authority *authority);
void authority_free(struct authority *authority);

/* Which judgement of a chain some claims need. */
enum chain_use {
    USE_SHAKEN,  /* an SPC, under the STI-CA roots */
    USE_NUMBERS, /* an SPC or listed numbers, under the same */
    USE_DOMAINS, /* a domain, under the domain roots alone */
};

enum chain_use authority_needed(const struct claims *claims);
bool authority_covers(const struct authority *authority, const struct claims *claims,
                      struct error *error);
