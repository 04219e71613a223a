/* An ACME client (RFC 8555) whose account key is in a token. */
#pragma once

#include "versions.h"

#include "stirvault/custody.h"
#include "stirvault/download.h"

/* Where real STI-CAs depart from RFC 9447 and RFC 9448. */
struct acme_profile {
    bool padded_identifier; /* base64, not base64url */
    const char *reply_member;
    bool hashes_spki;       /* for the fingerprint, not the JWK thumbprint */
    bool bare_account;      /* newAccount has no payload, and the JWK has a "kid" */
    bool signs_without_dot; /* where the payload is empty */
    bool empty_subject;
    bool unique_subject;
    bool wants_distribution_point;
};

/* Starts zeroed. */
struct acme {
    const struct enrollment *enrollment;
    const struct config_acme *settings;
    const struct acme_profile *profile;
    json_t *directory;
    struct buffer nonce;

    struct custody account_key;
    EVP_PKEY *account_public_key;
    json_t *account; /* the store's record of it */

    int64_t retry_at; /* the Unix time before which the CA has asked not to be called, or 0 */
};

/* Starts zeroed. Free it after a failure too. */
struct acme_reply {
    struct download_answer answer;
    json_t *body;         /* null unless it is JSON */
    struct error problem; /* its type, without the URN; empty if it has none */
};

void acme_reply_free(struct acme_reply *reply);

/* acme_jwk.c */

/* The account key as a new JWK. */
json_t *acme_jwk(const struct acme *acme);

/* Appends "SHA256 AB:CD:...", as the SPC token names the account key. */
void acme_write_fingerprint(const struct acme *acme, struct buffer *out);

/* acme_transport.c */

bool acme_get_directory(struct acme *acme, struct error *error);

/* A signed request; a null `payload` is POST-as-GET. It retries after badNonce and within
 * Retry-After, and fails with the CA's own words on any other problem. */
bool acme_post(struct acme *acme, const char *url, const json_t *payload, struct acme_reply *reply,
               struct error *error);

/* POST-as-GET until the resource's status is neither `pending` (if `through_pending`) nor
 * `processing`. `reply` may hold its last known state. */
bool acme_poll(struct acme *acme, const char *url, bool through_pending, struct acme_reply *reply,
               struct error *error);

/* Says what a problem document says. */
void acme_describe_problem(const json_t *problem, struct error *error);

/* acme_account.c */

/* Gets the directory, and makes the account key and the account where they do not exist yet. */
bool acme_open(struct acme *acme, const struct enrollment *enrollment, struct error *error);
void acme_close(struct acme *acme);

/* acme_order.c */

/* Takes a pending key's entry from wherever it was left to having its chain. */
bool acme_certify(struct acme *acme, json_t *key, struct error *error);

/* spc_token.c: the STI-PA's answer, with "token", "crl" and perhaps "iss". The caller owns it. */
json_t *spc_token_get(const struct acme *acme, struct error *error);

/* The one line of a file. The caller frees the buffer. */
bool acme_read_secret(const char *path, struct buffer *secret, struct error *error);
