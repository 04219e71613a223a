/* What a store leaves elsewhere, by which one that is lost can be told from one that is new. Every
 * set here is a JSON object, which the caller owns; null means failure. */
#pragma once

#include "versions.h"

#include "stirvault/keys.h"

#define TRACES_TAKEN_AS_NEW "store-taken-as-new"

/* In what enroll_read_log gives: the version that the credential was last switched to, or at which
 * a loss was last accepted. False if there is neither. */
bool traces_logged_version(const json_t *logged, const char *credential, int64_t *number);

/* Whether the log has, as `what`, that name: a fingerprint or label as "made" or "unaccounted", or
 * a fingerprint as "taken". */
bool traces_logged(const json_t *logged, const char *what, const char *name);

/* Whether that credential has taken a certificate for the key with that fingerprint. */
bool traces_logged_taking(const json_t *logged, const char *credential, const char *key);

/* How the log names a chain's leaf; empty if it cannot be read. */
struct certificate_name {
    char text[2 * sizeof(struct digest) + 1];
};
struct certificate_name traces_name_certificate(struct view chain);

/* Whether the log has the revocation of that chain's leaf, or of whatever was at that x5u. */
bool traces_logged_revocation(const json_t *logged, struct view chain, const char *x5u);

/* The labels and fingerprints that any store names, even that of a credential that has left. */
json_t *traces_of_stores(const struct config *config, struct error *error);

/* The file of each chain that was published in the credential's repository under its SPC, by the
 * fingerprint of its key. */
json_t *traces_in_repository(const struct config_credential *credential, struct error *error);

/* Whether the label is of the form that the credential's renewals give. */
bool traces_is_renewal_label(const struct config_credential *credential, const char *label);
