/* What a server reads of the managed credentials' stores. enroll.h writes them, and
 * docs/guides/certificates.md has the format. */
#pragma once

#include "stirvault/digest.h"
#include "stirvault/json.h"

#define STORE_VERSION 1
#define STORE_ACTIVE "active.json"
#define STORE_PENDING "pending.json"
#define STORE_FILE_MAX (4 * 1024 * 1024)

/* Changes whenever the store's `active` does. */
uint64_t store_stamp(const char *store_dir);

/* Appends the text of `active`, or nothing if the store has never had one. */
bool store_read_active(const char *store_dir, struct buffer *text, struct error *error);

/* The certificates that have been revoked here, whether or not their credential is still configured
 * or its store is still whole. One that is in the set never leaves it. Starts zeroed. */
struct revocations {
    struct buffer identities; /* as certificate_identify gives them, sorted */
    struct buffer stamps;     /* of the stores as they were last read, sorted */
};

/* Adds from the stores that have changed, and from the one named, which may be null. */
void revocations_scan(struct revocations *revocations, const char *stores_dir, const char *name);
void revocations_free(struct revocations *revocations);

bool revocations_have(struct view identities, const struct digest *identity);
