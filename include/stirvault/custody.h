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
    const char *label;
};

/* As token_list_keys, token_generate_key and token_identify_key give them. The first needs no
 * label. */
json_t *custody_list(const struct custody *key, struct error *error);
json_t *custody_generate(const struct custody *key, struct error *error);
json_t *custody_identify(const struct custody *key, struct error *error);

/* Sets `*public_key`, which the caller frees, or null if there is no such key. */
bool custody_find(const struct custody *key, EVP_PKEY **public_key, struct error *error);

/* Takes the server's own steps, up to a test signature that matches `public_key`. */
bool custody_prove(const struct custody *key, EVP_PKEY *public_key, bool allow_extractable,
                   struct error *error);

/* Through libp11. The request comes back signed, as DER. */
bool custody_sign_request(const struct custody *key, X509_REQ *request, struct buffer *der,
                          struct error *error);
bool custody_sign(const struct custody *key, struct view bytes, struct signature *signature,
                  struct error *error);
bool custody_store_certificate(const struct custody *key, X509 *certificate, struct error *error);

/* Deletes all of that label. It refuses a key that the configuration uses, or that a running server
 * holds, or that is not `public_key`, if that is given. `*count` may be 0. */
bool custody_delete(const struct custody *key, const EVP_PKEY *public_key, int64_t *count,
                    struct error *error);
