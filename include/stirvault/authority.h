/* Whom a certificate may sign for: numbers by its TNAuthList (RFC 8226), and SIP URIs by its
 * domains (RFC 5922 section 7). Whether the certificate is trusted is another matter. */
#pragma once

#include "stirvault/number_table.h"
#include "stirvault/passport.h"

/* The numbers that a TNAuthList covers. An SPC covers all: which belong to it cannot be told
 * offline. */
struct tn_scope {
    bool has_spc;
    struct number_table *listed; /* the caller's to free; may be null */
};

/* Starts zeroed, which covers nobody. Immutable once read. */
struct authority {
    struct tn_scope numbers;
    json_t *domains;     /* in lower case; null for none */
    bool is_delegate;    /* RFC 9060; `numbers` is then what the whole path allows */
    json_t *constraints; /* as constraints.h has them; null for none */
};

void authority_free(struct authority *authority);
/* One that a codec has read belongs to that codec's arena, and is not to be freed. */
void authority_code(struct codec *codec, struct authority *authority);

/* Which judgement of a chain some claims need. */
enum chain_use {
    USE_SHAKEN,      /* an SPC, under the STI-CA roots */
    USE_NUMBERS,     /* an SPC or listed numbers, under the same */
    USE_DOMAINS,     /* a domain, under the domain roots alone */
    USE_THIRD_PARTY, /* only a name, under the STI-CA roots */
    USE_COUNT,
};

enum chain_use authority_needed(const struct claims *claims);
/* Whether it reaches to this type of PASSporT and to its subject. A third party needs no authority
 * over the subject, unless it is a delegate. */
bool authority_reaches(const struct authority *authority, const struct claims *claims,
                       struct error *error);
/* Whether we may sign these claims: it reaches to them, they are no third party's, and as we write
 * them they keep to its constraints. */
bool authority_covers(const struct authority *authority, const struct claims *claims,
                      struct error *error);
