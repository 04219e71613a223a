/* PKCS#11 tokens, for short-lived commands; the server's way in is pool.h.
 *
 * Cryptoki's state belongs to the whole process, and a vendor's module may hang or crash. So each
 * function here that reaches a token must have a process to itself, with a time limit, and one
 * thread. Results are JSON, which is what such a process hands back; the caller owns them, and
 * null means failure. Every login goes through the PIN guard under `state_dir`. */
#pragma once

#include "stirvault/keys.h"
#include "stirvault/token_access.h"

#include <openssl/x509.h>

/* [{"label", "manufacturer", "model", "serial", "uri"}] for the initialised tokens that the
 * configured URI matches, or for all of the module's if there is none. */
json_t *token_list(const struct config_token *token, struct error *error);

/* `progress` is called after each call into a module, so that the time limit can be one for a call.
 */
void token_watch_progress(void (*progress)(void));

/* A key is named by a label or a URI. One that is described here has its "label" and "id" as the
 * token gives them, a "uri" with both, and a "name": the label if that finds it alone, or else the
 * URI. */

/* Whether a name would find a key that is described so. It reaches no token. */
bool token_name_fits(const char *name, const json_t *key);
/* A URI with this id, and with the label of `name` unless that is null. The caller frees it. */
char *token_name_with_id(const char *name, struct view id, struct error *error);

/* A key, and what its public key may be, should the token not have that. */
struct key_choice {
    const char *name;
    const struct key_list *hints; /* may be null */
};

/* The private keys, each with "type", "public_key", and a "problem" if it could not be read. */
json_t *token_list_keys(const struct config_token *token, const char *state_dir,
                        struct error *error);

/* Makes a sensitive, non-extractable P-256 key, and describes it with "public_key" and "unset": the
 * further protections that it was not seen to have. */
json_t *token_generate_key(const struct config_token *token, const char *state_dir,
                           const char *label, struct error *error);

/* The public half as PEM, once a test signature has matched it; JSON null for no such key. */
json_t *token_find_key(const struct config_token *token, const char *state_dir, const char *name,
                       struct error *error);

/* Describes a key, even one that cannot sign, with a "public_key" that is null unless it is P-256.
 * The object is empty unless one private key has the name. What a failing token does not tell is a
 * failure, never an absence. */
json_t *token_identify_key(const struct config_token *token, const char *state_dir,
                           const char *name, struct error *error);

/* Takes the server's own steps up to a test signature with one key. */
bool token_prove_key(const struct config_token *token, const char *state_dir,
                     const struct wanted_key *key, struct error *error);

/* Describes a key with "token", "fingerprint", "public_key", "attributes" and "proof". */
json_t *token_report_key(const struct config_token *token, const char *state_dir,
                         struct key_choice key, const char *challenge, struct error *error);

/* Who has a use for which key. */
struct key_use {
    const char *user;
    const char *name;
    const struct public_half *half; /* to tell it from namesakes; with null, those are a failure */
};

/* Deletes a private key, with its public half and its certificates, unless one of `uses`, which
 * ends with a null user, may be that key. The result has what a search then no longer finds:
 * {"deleted": [{"class", "label", "id"}], "private_key_gone"}, and a "problem" if it stopped part
 * way. */
json_t *token_delete_key(const struct config_token *token, const char *state_dir, const char *name,
                         const struct key_use *uses, struct error *error);

bool token_sign_bytes(const struct config_token *token, const char *state_dir,
                      struct key_choice key, struct view bytes, struct signature *signature,
                      struct error *error);
bool token_store_certificate(const struct config_token *token, const char *state_dir,
                             const char *name, X509 *certificate, struct error *error);

/* Sets the key as the request's public key, and signs the request in the token. */
bool token_sign_request(const struct config_token *token, const char *state_dir,
                        struct key_choice key, X509_REQ *request, struct error *error);

/* Makes a test signature as a program that is built on libp11 and OpenSSL would. */
bool token_sign_through_libp11(const struct config_token *token, const char *state_dir,
                               const char *name, EVP_PKEY *public_key, struct error *error);

/* Takes the server's own steps up to a test signature with each key:
 * [{"credential", "problem": text or null, "unprotected": bool}]. Null if the token fails, or takes
 * longer over a call than the server allows. */
json_t *token_check(const struct config_token *token, const char *state_dir,
                    const struct wanted_key *keys, size_t count, struct error *error);

struct token_probe {
    /* It signs with one of these, or else with a temporary key. */
    const struct wanted_key *configured;
    const char *key;
    const char *new_label; /* for the temporary one */
    int64_t max_sessions;
    int64_t step_ms;
};

/* Measures signing as sessions double: {"token", "mechanisms", "test_signature", "steps",
 * "suggested_sessions"}. It signs only random bytes, and leaves nothing on the token. */
json_t *token_probe(const struct config_token *token, const char *state_dir,
                    const struct token_probe *probe, struct error *error);

/* Has the server's own pool sign random bytes in all of its sessions, and checks each signature.
 * The result is a sentence. */
json_t *token_exercise(const struct config_token *token, const char *state_dir,
                       const struct wanted_key *wanted, int64_t patience_ms, struct error *error);

/* Initialises a blank token, with the configured PIN as both the user's and the officer's. Only
 * for labs. */
bool token_initialise(const struct config_token *token, const char *label, struct error *error);
