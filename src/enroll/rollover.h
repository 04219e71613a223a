/* From a chain in hand to a credential that signs with it. */
#pragma once

#include "versions.h"

/* Checks a chain's leaf, SPC, dates and path, and returns the leaf, which it borrows. A certificate
 * whose time has not come yet passes. With a null `spc`, it must be a delegate's. */
X509 *rollover_vet_chain(const struct enrollment *enrollment, const certificate_list *chain,
                         const char *spc, struct error *error);

/* Appends PEM, with the leaf first. */
void rollover_write_chain(struct buffer *out, const certificate_list *chain, const X509 *leaf);

/* Puts a vetted chain into a pending key's entry, under `x5u`, or else under a new name in the
 * repository. The caller saves the entry. */
bool rollover_take_chain(const struct enrollment *enrollment, json_t *key,
                         const certificate_list *chain, const X509 *leaf, const char *x5u,
                         struct error *error);

/* The credential's first token that no pending certificate is for, or null. */
const struct config_token *rollover_find_uncovered(const struct enrollment *enrollment);

/* Switches to the pending version, once it has passed every check. */
bool rollover_switch(struct enrollment *enrollment, struct error *error);

/* Marks an entry's key to be deleted, if we made it. The caller saves `active`. */
void rollover_discard(struct enrollment *enrollment, const json_t *key);

/* Deletes the keys so marked that nothing uses any more. What fails is left for the next time. */
void rollover_clean_up(struct enrollment *enrollment);

/* Whether the entry's chain is revoked, by our own record or by a CRL. */
bool rollover_is_revoked(const struct enrollment *enrollment, const json_t *key,
                         const certificate_list *chain, struct verdict *verdict);

/* history.c */

/* Fails if a stored version or the log has this chain's leaf as revoked, or another at this x5u. */
bool history_check(const struct enrollment *enrollment, const char *chain, const char *x5u,
                   struct error *error);

/* Marks the entries of a version that have the same leaf as `revoked`. False if there is none. */
bool history_mark_revoked(json_t *version, const json_t *revoked);
