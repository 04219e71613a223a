/* What every process that reaches a PKCS#11 token shares: a custodian, by way of pool.h, and the
 * commands, by way of token.h. */
#pragma once

#include "stirvault/config/token.h"
#include "stirvault/es256.h"
#include "stirvault/json.h"

/* A key that must be on a token. */
struct wanted_key {
    const char *owner; /* its credential's name, for messages; may be null */
    const char *name;  /* a label or URI */
    struct public_half half;
    bool allow_extractable;
    /* Of several keys with its name, the one that matches `half` is taken. That is for a name in a
     * store, which nobody can edit when a token gives a later version of the key the same label. */
    bool may_have_namesakes;
};

/* What stands for a credential's name where the key is a token's audit key. */
#define TOKEN_AUDIT_KEY_OWNER "audit-key"

/* Is told of each login that reaches a token and of each key that is found or made, and releases
 * `members`. It is set once, before any of that, for the whole process. */
typedef void token_observer(const char *event, json_t *members, void *context);
void token_observe(token_observer *observer, void *context);

/* Exports the token's `environment`. Call it before there are threads that read the environment. */
bool token_set_environment(const struct config_token *config, struct error *error);

/* Opens the token's systemd credential, if it has one, for the rest of the process. Only root may
 * open one, so this comes before leaving root. */
void token_open_credential(const struct config_token *token);

/* Lets the next login try a PIN that the guard holds back, on the token's final try only if
 * `final_try`. `*held` tells whether anything was held. It reaches no token. */
bool token_allow_retry(const struct config_token *token, const char *state_dir, bool final_try,
                       bool *held, struct error *error);

/* The file that a custodian locks, shared, for as long as it may sign with a key; or -1. */
int token_open_key_lock(const char *locks_dir, const struct fingerprint *key);
