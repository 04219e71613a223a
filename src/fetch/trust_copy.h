/* The last good copy of a feed, on disk. */
#pragma once

#include "stirvault/trust_feeds.h"

/* There is one CA list, whatever its source, so that its sequence holds when the source changes.
 * A delegate CRL is one key's, since a CA that takes a new key may keep its address. */
bool trust_copy_is_for(const struct trust_feed *feed, const struct trust_feed *other);

/* Reads all but `data`. With no file, it succeeds and leaves `accepted` at 0. */
bool trust_copy_load(const char *directory, const struct trust_feed *feed, struct trust_copy *copy,
                     struct error *error);
bool trust_copy_save(const char *directory, const struct trust_feed *feed, struct error *error);

/* Copies all but `data`. */
bool trust_copy_clone(const struct trust_copy *from, struct trust_copy *to);
void trust_copy_free(struct trust_copy *copy);
