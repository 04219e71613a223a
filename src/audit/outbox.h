/* What the outbox's list and its reader share. */
#pragma once

#include "stirvault/audit_outbox.h"

/* The chain's name for the file of verifications that is open as `fd`, whose position it leaves
 * alone. OUTBOX_END if it is compressed, or has no whole line yet; OUTBOX_FAILED sets errno. */
enum outbox_result outbox_name_chain(int fd, char chain[AUDIT_CHAIN_MAX]);

/* SHA-256, in hex. */
bool outbox_hash(struct view bytes, char hash[AUDIT_HASH_SIZE]);
