/* Revocations that the audit log has and no store does, as after a store is restored. */
#pragma once

#include "versions.h"

/* Fails, and names the remedy, if one is of a version that is in use or could come into use. */
bool lapse_check(const struct config *config, const struct config_credential *credential,
                 const json_t *logged, struct error *error);

/* Marks them in each of the locked store's files that can be read, and succeeds only once no server
 * on this host signs with them. */
bool lapse_mend(const struct enrollment *enrollment, bool *found, struct error *error);
