/* A managed credential's files. Each is replaced whole, and in an order that makes a crash between
 * any two writes safe: `pending` names a key before it exists, and `active` is the one switch. */
#pragma once

#include "stirvault/enroll.h"
#include "stirvault/store.h"

#define STORE_ACCOUNT "account.json"

/* Takes the credential's name. */
#define STORE_RECOVERY "restore the store, or run 'stirvault cert mend --credential %s'"

/* Waits until no other command has the store. enroll_close lets it go. */
bool store_lock(struct enrollment *enrollment, struct error *error);

/* A file that is not there reads as an object with only its version. The caller owns it. */
json_t *store_load(const struct config_credential *credential, const char *name,
                   struct error *error);
bool store_save(const struct config_credential *credential, const char *name, json_t *object,
                struct error *error);

/* Sets both, or neither. Without the lock too, a version that is being switched to is in one. */
bool store_load_both(const struct config_credential *credential, json_t **active, json_t **pending,
                     struct error *error);

bool store_save_pending(const struct enrollment *enrollment, struct error *error);
bool store_save_active(const struct enrollment *enrollment, struct error *error);

json_t *store_load_version(const struct config_credential *credential, int64_t number,
                           struct error *error);
/* Only for marking one as revoked; survey_add_version writes a new one. */
bool store_save_version(const struct config_credential *credential, json_t *version,
                        struct error *error);

/* The keys of a version, or of `pending`; null for a null version. */
json_t *store_keys(const json_t *version);
int64_t store_number(const json_t *version);
int64_t store_latest(const json_t *active);

/* Gives `pending` the next number and an empty list of keys, unless it has them. */
void store_begin_pending(struct enrollment *enrollment);

/* The entry among `keys` that a token signs with, or null. */
json_t *store_key_for(const json_t *keys, const char *token);

/* The first of an entry's tokens that the credential still lists, or null. */
const struct config_token *store_first_token(const struct enrollment *enrollment,
                                             const json_t *key);

void enroll_say(const struct enrollment *enrollment, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Enters an event in the audit log, with the credential's name. Releases `members`. */
void enroll_record(const struct enrollment *enrollment, const char *event, json_t *members);

/* The same for what is about to be done, and must not be if this fails. */
bool enroll_announce(const struct enrollment *enrollment, const char *event, json_t *members,
                     struct error *error);
