/* A store's version files, and whether `active` agrees with them. Nothing here needs the lock. */
#pragma once

#include "versions.h"

/* The highest number that has a file; 0 if none has. */
bool survey_newest(const struct config_credential *credential, int64_t *newest,
                   struct error *error);

/* The versions that have files, oldest first. Null if one cannot be read. The caller owns it. */
json_t *survey_load(const struct config_credential *credential, struct error *error);

/* Fails, and says how to recover, if `active` is damaged, or lost, or older than the version files.
 * A switch that was cut short between its two writes passes. */
bool survey_check(const struct config_credential *credential, struct error *error);

/* Whether `active` is in a later release's format, of which nothing may be assumed. */
bool survey_is_from_later_release(const struct config_credential *credential);

/* Whether the version files, with no gap among them, and `pending` show without `active` that the
 * credential has never had a key of that label. */
bool survey_rules_out(const struct config_credential *credential, const json_t *key);

/* Whether an entry of a version's `keys` may be for a key, as token_identify_key describes it. */
bool survey_entry_is_for(const json_t *entry, const json_t *key);

/* Writes a new version's file. One that is there is left alone, and must have the same keys. */
bool survey_add_version(const struct config_credential *credential, json_t *version,
                        struct error *error);

/* Fails once `pending` has been written as a version, which may have served. */
bool survey_check_pending_may_change(const struct enrollment *enrollment, struct error *error);
