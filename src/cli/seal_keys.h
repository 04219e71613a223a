/* The keys that may have sealed a log, each with the place where it is named. */
#pragma once

#include "stirvault/audit_reader.h"
#include "stirvault/config.h"

/* Starts zeroed. */
struct seal_keys {
    struct buffer entries; /* struct seal_key */
    struct key_list held;
};

/* From the configuration, the stores and `key_file`, which may be null. A credential whose keys
 * cannot be had is only warned of. Free them after a failure too. */
bool seal_keys_gather(struct seal_keys *keys, const struct config *config, const char *key_file,
                      struct error *error);
void seal_keys_free(struct seal_keys *keys);

/* For the log in state-dir, with no limit on what is unsealed. It borrows from all three. */
struct audit_inquiry seal_keys_inquiry(const struct seal_keys *keys, const struct config *config,
                                       const char *sealers_dir);
