/* The claims that types of PASSporT are made of, each with a reader and a writer. */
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
    /* Null for a vetted claim, which is kept as it is received. */
    bool (*read)(const json_t *value, struct reading *reading);
    /* Appends the value as canonical JSON, or nothing to leave the claim out. Without this, it is
     * whatever `read` has kept. */
    void (*write)(struct buffer *out, const struct claims *claims);
    bool optional;
    bool is_exclusive; /* a request to sign another type must not have it */
    bool is_vetted;    /* we sign it only from a brand, and never as a request words it */
};

/* Takes the value over, and sets it in the call's `notes`. False without memory. */
bool call_note(struct call *call, const char *name, json_t *value);
/* Takes the value over, as the claim of that name in the claims' `own`. */
bool reading_keep(struct reading *reading, const char *name, json_t *value);

/* brand.c. Appends the value of a vetted claim from the claims' brand, if that has one. */
void brand_write_claim(struct buffer *out, const struct claim *claim, const struct claims *claims);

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

/* passport_rcd.c */
extern const struct passport_kind KIND_RCD;
extern const struct claim CLAIM_CRN;
extern const struct claim CLAIM_RCD;
extern const struct claim CLAIM_RCDI;

/* passport_shaken.c, passport_div.c and passport_rph.c */
extern const struct passport_kind KIND_SHAKEN;
extern const struct passport_kind KIND_DIV;
extern const struct passport_kind KIND_RPH;
