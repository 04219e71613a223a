/* The public keys that a token's objects hold. */
#pragma once

#include "objects.h"

/* That of a public key or a certificate; or of a private key, on the few tokens that keep it there.
 * `*key`, which the caller frees, is null unless it is a sound EC or RSA key. The result tells only
 * of the token's failures. */
CK_RV public_key_read(struct session session, const struct object *object, EVP_PKEY **key);

/* A private key's, going by names alone: from its public half, else from itself, else from its
 * certificate. It fails if the token does, or has several halves. */
bool public_key_guess(struct session session, const struct objects *objects,
                      const struct object *key, EVP_PKEY **public_key, struct error *error);

/* A new JSON string, or JSON null for no key. */
json_t *public_key_to_json(const EVP_PKEY *key);
