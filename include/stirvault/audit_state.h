/* Two things about the audit log that are kept beside it, in the state directory, because the log
 * cannot be believed about them: which key may seal what, and what the time is.
 * docs/reference/audit-format.md has both formats. */
#pragma once

#include "stirvault/audit.h"

#include <limits.h>

#define AUDIT_SEALERS "sealers"
#define AUDIT_CLOCK_MARK "audit-clock.json"

struct state_path {
    char text[PATH_MAX];
};

struct state_path audit_state_path(const struct config_audit *settings, const char *name);

/* Notes, durably, that from this head on its chain is sealed with this key and no other; or with a
 * null key, that the chain has been sealed up to here. The caller must hold the chain. */
bool audit_note_sealer(const struct config_audit *settings, const struct audit_head *head,
                       const struct public_half *key, struct error *error);

/* A chain's notes, oldest first, which the caller owns: [{"head", "key", "point"}]. A line that is
 * no note is left out. Null if the file is there and cannot be read. */
json_t *audit_read_sealers(const char *sealers_dir, const char *chain, struct error *error);

/* Whether the clock may be believed, for deleting by. Once it has jumped it may not, even if it
 * jumps back, until an operator confirms it. To be called at the start, and then every hour or
 * oftener. */
bool audit_clock_is_believed(const struct config_audit *settings, struct error *why_not);
/* The same without keeping watch, for commands. */
bool audit_clock_is_held(const struct config_audit *settings, struct error *why);
bool audit_clock_confirm(const struct config_audit *settings, struct error *error);
