/* PKCS#11 tokens, for short-lived commands; the server's way in is pool.h.
 *
 * Cryptoki's state belongs to the whole process, and a vendor's module may hang or crash. So each
 * function here that reaches a token must have a process to itself, with a time limit, and one
 * thread. Results are JSON, which is what such a process hands back; the caller owns them, and
 * null means failure. Every login goes through the PIN guard under `state_dir`. */
#pragma once

#include "stirvault/token_access.h"

#include <openssl/x509.h>

/* [{"label", "manufacturer", "model", "serial", "uri"}] for the initialised tokens that the
 * configured URI matches, or for all of the module's if there is none. */
json_t *token_list(const struct config_token *token, struct error *error);

/* [{"label", "id", "type", "public_key"}] for the private keys. */
json_t *token_list_keys(const struct config_token *token, const char *state_dir,
                        struct error *error);

/* Makes a sensitive, non-extractable, sign-only P-256 key: {"label", "id", "public_key"}. */
json_t *token_generate_key(const struct config_token *token, const char *state_dir,
                           const char *label, struct error *error);

/* The public half as PEM, once a test signature has matched it; JSON null for no such key. */
json_t *token_find_key(const struct config_token *token, const char *state_dir, const char *label,
                       struct error *error);

/* {"label", "public_key"} of the key that a label or URI names, even one that cannot sign. The
 * second is null without a P-256 public half, and both are absent unless one private key has the
 * name. What a failing token does not tell is a failure, never an absence. */
json_t *token_identify_key(const struct config_token *token, const char *state_dir,
                           const char *label, struct error *error);

/* Takes the server's own steps up to a test signature with one key. */
bool token_prove_key(const struct config_token *token, const char *state_dir,
                     const struct wanted_key *key, struct error *error);

/* {"token", "label", "id", "fingerprint", "public_key", "attributes", "proof"}. */
json_t *token_report_key(const struct config_token *token, const char *state_dir, const char *label,
                         const char *challenge, struct error *error);

/* Who has a use for which key. Where that cannot be told, `name` is null and `user` says why. */
struct key_use {
    const char *user;
    const char *name;
};

/* Deletes both halves and any certificate of that label, unless one of `uses`, which ends with a
 * null user, may be that key. The result is the number of objects deleted. */
json_t *token_delete_key(const struct config_token *token, const char *state_dir, const char *label,
                         const struct key_use *uses, struct error *error);

/* Through libp11, with the key of that label. */
bool token_sign_bytes(const struct config_token *token, const char *state_dir, const char *label,
                      struct view bytes, struct signature *signature, struct error *error);
bool token_store_certificate(const struct config_token *token, const char *state_dir,
                             const char *label, X509 *certificate, struct error *error);

/* Sets the key of that label as the request's public key, and signs the request in the token. */
bool token_sign_request(const struct config_token *token, const char *state_dir, const char *label,
                        X509_REQ *request, struct error *error);

/* Takes the server's own steps up to a test signature with each key:
 * [{"credential", "problem": text or null, "unprotected": bool}]. Null if the token fails. */
json_t *token_check(const struct config_token *token, const char *state_dir,
                    const struct wanted_key *keys, size_t count, struct error *error);

struct token_probe {
    /* It signs with one of these, or else with a temporary key. */
    const struct wanted_key *configured;
    const char *key; /* a label or URI */
    int64_t max_sessions;
    int64_t step_ms;
};

/* Measures signing as sessions double: {"token", "mechanisms", "test_signature", "steps",
 * "suggested_sessions"}. It signs only random bytes, and leaves nothing on the token. */
json_t *token_probe(const struct config_token *token, const char *state_dir,
                    const struct token_probe *probe, struct error *error);

/* Initialises a blank token, with the configured PIN as both the user's and the officer's. Only
 * for labs. */
bool token_initialise(const struct config_token *token, const char *label, struct error *error);
