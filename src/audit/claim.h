/* Taking a chain to write, and finding where it ends. */
#pragma once

#include "files.h"

enum claim {
    CLAIMED,
    CLAIM_TAKEN, /* by another process, or by damage that must stay as it is */
    CLAIM_FAILED,
};

/* Once it is claimed, `*lock` holds the chain until it is closed. */
enum claim claim_chain(const struct config_audit *settings, const char *chain, int *lock,
                       struct audit_tail *tail, struct error *error);

/* Notes in the lock that the chain has reached this file, so that the next writer misses it if it
 * has been taken away, and does not use its sequence numbers again. */
void claim_note_file(int lock, const struct audit_file *file);
