/* All that a custodian is told: a charter when it starts, and then grants. Both come from the
 * supervisor alone, in sealed parcels, and are finished facts: no file, YAML or certificate. */
#pragma once

#include "stirvault/authority.h"
#include "stirvault/brand.h"
#include "stirvault/config/audit.h"
#include "stirvault/config/token.h"
#include "stirvault/es256.h"
#include "stirvault/policy.h"
#include "stirvault/validity.h"

/* What holds for a custodian's whole life. A change to it needs a new one. */
struct charter {
    struct config_token token; /* without places and `audit_public_keys` */
    struct public_half audit_key;
    struct config_audit audit; /* without `seal_keys` */
    const char *state_dir;
    const char *user; /* may be null */
};

void charter_code(struct codec *codec, struct charter *charter);

/* A key, with what its certificate allows. */
struct grant_key {
    /* Its name between the programs: a digest of its credential's name, its own, its public half
     * and its x5u. */
    struct digest id;
    const char *name; /* a label or URI */
    struct public_half half;
    struct view headers[PASSPORT_TYPE_COUNT]; /* of its PASSporTs, encoded */
    struct validity validity;                 /* of the leaf and its intermediates together */
    struct authority authority;
    bool may_have_namesakes; /* as in a wanted_key */
};

void grant_key_code(struct codec *codec, struct grant_key *key);

struct grant {
    struct grant_key key;
    const char *credential;
    struct policy ceiling;
    struct brands brands;
    int64_t freshness;
    bool allow_extractable;
};

void grant_code(struct codec *codec, struct grant *grant);

/* A parcel of orders is a run of these. One with a grant gives the key, or replaces what was given
 * under its id; one without withdraws it. */
struct grant_order {
    struct digest id;
    struct view grant; /* as grant_code writes it, or absent */
};

void grant_order_code(struct codec *codec, struct grant_order *order);
