/* How a type of PASSporT is described: as a list of claims, each with a reader and a writer. A new
 * type is one file passport_NAME.c and one row of the table in passport.c. */
#pragma once

#include "stirvault/passport.h"

struct reading {
    struct party_rules rules;
    bool is_received; /* and so read leniently */
    struct claims *claims;
    struct error *error;
};

struct claim {
    const char *name;
    bool (*read)(const json_t *value, struct reading *reading);
    /* Appends the value as canonical JSON, or nothing to leave the claim out. */
    void (*write)(struct buffer *out, const struct claims *claims);
    bool optional;
};

#define KIND_CLAIMS_MAX 6

struct passport_kind {
    const char *name;
    const char *ppt;
    /* Up to a null, and sorted by name: they are read and written in this order. */
    const struct claim *claims[KIND_CLAIMS_MAX + 1];
    /* See claims_check_extension. May be null. */
    bool (*check)(const struct claims *claims, const struct call *call, struct verdict *verdict);
};

/* passport.c */
const struct passport_kind *passport_kind(enum passport_type type);

/* passport_base.c */
extern const struct passport_kind KIND_BASE;
extern const struct claim CLAIM_DEST;
extern const struct claim CLAIM_IAT;
extern const struct claim CLAIM_ORIG;

/* mky.c */
extern const struct claim CLAIM_MKY;
/* Adds a fingerprint to a sorted list, which may be null at first. */
bool mky_add(json_t **mky, struct view algorithm, struct view digest, struct error *error);
bool mky_check(const struct claims *claims, const struct call *call, struct verdict *verdict);

/* passport_shaken.c, passport_div.c and passport_rph.c */
extern const struct passport_kind KIND_SHAKEN;
extern const struct passport_kind KIND_DIV;
extern const struct passport_kind KIND_RPH;
/* Adds one "namespace.priority" to a list, which may be null at first. */
bool priorities_add(json_t **priorities, struct view value, struct error *error);
