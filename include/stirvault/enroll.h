/* A managed credential's life: getting certificates, and moving from one to the next. These calls
 * block, and are for a command's one thread. docs/guides/certificates.md has the store's format. */
#pragma once

#include "stirvault/roster.h"

struct enrollment {
    /* The caller's: */
    const struct config *config;
    const struct config_credential *credential;
    const struct roster *roster; /* with keys, as they were before; revoking needs none */
    const struct trust *trust;   /* null if there is none */
    int64_t wait_seconds;        /* for a CA, for a certificate's time to come, or for an x5u */
    void (*report)(const struct enrollment *enrollment, const char *progress);
    const json_t *logged; /* from enroll_read_log; revoking needs none */
    bool accepts_loss;    /* the operator's word that what the store lacks is gone for good */

    /* The store, as it is on disk: */
    int lock;
    json_t *active;
    json_t *pending;
    int64_t lost_up_to; /* numbers that an accepted loss has used up */
};

/* Waits until no other command has the credential's store. Close it after a failure too. */
bool enroll_open(struct enrollment *enrollment, struct error *error);
void enroll_close(struct enrollment *enrollment);

/* What the commands' audit records tell of the stores. The caller owns it. */
json_t *enroll_read_log(const struct config *config, struct error *error);

/* Must pass before an open store is renewed, installed in or rolled back. It fails if `active` is
 * behind the version files or lacks a revocation that the audit log has; and, unless the loss is
 * accepted, if the log, the repository or the tokens show that the store once had more. */
bool enroll_check_store(struct enrollment *enrollment, struct error *error);

/* The same with no lock, and recording nothing. A token that cannot be asked shows nothing. */
bool enroll_examine_store(const struct config *config, const struct config_credential *credential,
                          const json_t *logged, struct error *error);

/* Only the checks that `cert mend` can put right, which need no token. `logged` may be null. */
bool enroll_check_files(const struct config *config, const struct config_credential *credential,
                        const json_t *logged, struct error *error);

/* Puts back the log's revocations, and makes `active` anew from the version files unless it is in
 * order. It locks the store itself. */
bool enroll_rebuild(struct enrollment *enrollment, struct error *error);

enum renewal {
    RENEW_IF_DUE, /* or if one was left half done */
    RENEW_NOW,
    RENEW_AFRESH, /* now, and without going on with one that was left half done */
};

bool enroll_renew(struct enrollment *enrollment, enum renewal when, struct error *error);

struct installation {
    certificate_list *chain;
    const char *label; /* or a URI; null to find the key by its public half */
    const char *x5u;   /* null to publish in the repository */
    bool on_token;
};

/* Takes a chain that was obtained by hand, and switches once every token has one. For a credential
 * that is not managed it replaces the certificate file, and the store need not be open. */
bool enroll_install(struct enrollment *enrollment, const struct installation *installation,
                    struct error *error);

bool enroll_roll_back(struct enrollment *enrollment, struct error *error);

/* Revokes a version's certificates, or the current one's if `number` is 0. `reason` is RFC 5280's
 * code. With `locally`, the CA is not asked. It opens the store itself, and succeeds only once no
 * server on this host signs with them.  */
bool enroll_revoke(struct enrollment *enrollment, int64_t number, int reason, bool locally,
                   struct error *error);

/* Every version, oldest first, each with its "state". It needs no lock. The caller owns it. */
json_t *enroll_list_versions(const struct config_credential *credential, struct error *error);

/* Fails if any managed credential has a use for the key: in a version that it can go back to, in a
 * renewal under way, or as its ACME account key. A store that is out of order may use any key that
 * its version files do not rule out. `key` is as custody_identify gives it. */
bool enroll_check_key_is_spare(const struct config *config, const json_t *key, struct error *error);

/* Fails if the key may belong to a store that is lost, in whole or in part, unless the operator
 * accepts that loss, which is then recorded. `public_key` may be null. */
bool enroll_check_key_is_not_lost(const struct config *config, const char *label,
                                  const EVP_PKEY *public_key, bool accepts_loss,
                                  struct error *error);
