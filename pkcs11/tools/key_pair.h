/* Both halves of a P-256 key in a token. */
#pragma once

#include "module/key.h"

#define KEY_POINT_MAX 160

struct key_pair {
    CK_OBJECT_HANDLE public_half;
    CK_OBJECT_HANDLE private_half;
};

/* Gives `name` a random id. A key that is not `lasting` ends with the session. */
bool key_pair_generate(struct session session, struct key_name *name, bool lasting,
                       struct key_pair *pair, struct error *error);

/* Looks for the public half of `pair->private_half`. False if the token fails or has several. */
bool key_pair_search_public(struct session session, struct key_name *name, struct key_pair *pair,
                            bool *found, struct error *error);

/* Finds the one private key of a label or URI, and its public half. */
bool key_pair_find(struct session session, const char *text, struct key_pair *pair,
                   struct error *error);

/* The public key, once a test signature has shown that the halves belong together. The caller
 * frees it. */
EVP_PKEY *key_pair_prove(struct session session, struct key_pair pair, struct error *error);
