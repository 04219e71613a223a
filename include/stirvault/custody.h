/* What the commands ask of a token. Each call runs in a process of its own, by way of isolate.h,
 * and one that signs or changes anything is refused unless the audit log takes its intent. */
#pragma once

#include "stirvault/config.h"
#include "stirvault/es256.h"
#include "stirvault/json.h"

/* One key in one token. */
struct custody {
    const struct config *config;
    const struct config_token *token;
    const char *label;            /* or a URI */
    const struct key_list *hints; /* for its public key, should the token lack that; may be null */
};

/* As token_list_keys, token_generate_key and token_identify_key give them. The first needs no
 * label. */
json_t *custody_list(const struct custody *key, struct error *error);
json_t *custody_generate(const struct custody *key, struct error *error);
json_t *custody_identify(const struct custody *key, struct error *error);

/* Sets `*public_key`, which the caller frees, or null if there is no such key. */
bool custody_find(const struct custody *key, EVP_PKEY **public_key, struct error *error);

/* Takes the server's own steps, up to a test signature that matches `public_key`, as for that
 * credential; or if it is null, for one with no waiver. */
bool custody_prove(const struct custody *key, EVP_PKEY *public_key,
                   const struct config_credential *credential, struct error *error);

/* The request comes back signed, as DER. */
bool custody_sign_request(const struct custody *key, X509_REQ *request, struct buffer *der,
                          struct error *error);
bool custody_sign(const struct custody *key, struct view bytes, struct signature *signature,
                  struct error *error);
bool custody_store_certificate(const struct custody *key, X509 *certificate, struct error *error);

/* As token_delete_key. It refuses a key that the configuration uses, or that a running server
 * holds, or that is not `public_key`, if that is given. */
json_t *custody_delete(const struct custody *key, const EVP_PKEY *public_key, struct error *error);

/* The same, for a caller to whom it is enough that nothing of that name is left. `went` may be
 * null. */
bool custody_clear(const struct custody *key, const EVP_PKEY *public_key, bool *went,
                   struct error *error);
