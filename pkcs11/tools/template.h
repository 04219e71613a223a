/* Making a P-256 key with whatever template the token takes. */
#pragma once

#include "module/key.h"

/* Of a new key's id, unless a concession changes that. */
#define RANDOM_ID_LEN 20

/* What may be changed for a token that refuses a template, the cheapest first. That the key is
 * sensitive and not extractable is not among them. */
enum concession {
    NO_PUBLIC_LIMITS = 1 << 0,
    NO_VERIFY = 1 << 1,
    NO_SIGN_RECOVER = 1 << 2,
    NO_DERIVE = 1 << 3,
    NO_UNWRAP = 1 << 4,
    NO_DECRYPT = 1 << 5,
    NO_PRIVATE = 1 << 6,
    WITH_TYPES = 1 << 7,
    NO_SIGN = 1 << 8,
    NO_PUBLIC_NAME = 1 << 9,
    NO_PUBLIC_TOKEN = 1 << 10,
    SHORT_ID = 1 << 11,
    NO_ID = 1 << 12,
    LABEL_AS_ID = 1 << 13, /* for a token that keeps no label, but can be searched by id */
    NO_LABEL = 1 << 14,
    NOT_PRIVATE = 1 << 15,
    CONCESSIONS_END = 1 << 16,
};

/* A place in the order in which templates are tried. Starts zeroed but for `needed`. */
struct attempt {
    unsigned needed;   /* is always conceded */
    unsigned last;     /* is conceded with those before it; 0 at first */
    unsigned withheld; /* those before it that are not */
};

unsigned attempt_concessions(struct attempt attempt);

/* False if there is no other. A token may refuse a concession too, which would spoil every later
 * template: so a `thorough` search also tries each without those. */
bool attempt_advance(struct attempt *attempt, bool thorough);

struct key_pair {
    CK_OBJECT_HANDLE public_half;
    CK_OBJECT_HANDLE private_half;
};

/* One C_GenerateKeyPair. `name` has the label, and is given the id that was asked for. A key that
 * is not `lasting` should end with the session. */
CK_RV template_generate(struct session session, struct key_name *name, bool lasting,
                        unsigned concessions, struct key_pair *pair);

/* Whether a token might mean by this that it dislikes the template. */
bool template_may_be_at_fault(CK_RV result);

/* The names of the protections that the key is not seen to have, as a new array; and in `*lost`,
 * the concessions that bear on them. */
json_t *template_find_unset(struct session session, CK_OBJECT_HANDLE key, unsigned *lost);
