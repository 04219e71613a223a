/* What a snapshot owns: its allocations, and the files that it was read from. */
#pragma once

#include "stirvault/config.h"

/* Hands `object` to the snapshot and returns it. If it is null or cannot be kept, it is released
 * and the result is null. */
void *store_keep(struct config *config, void *object, void (*release)(void *));
/* Zeroed memory and a copied string that the snapshot owns; null without memory. */
void *store_allocate(struct config *config, size_t count, size_t size);
const char *store_text(struct config *config, struct view text);

struct store_file {
    const char *path;
    size_t limit;
    enum config_live live;
    bool may_be_absent; /* and is then empty */
};

/* A file's contents, owned by the snapshot. Each file is read from disk at most once, and never if
 * the snapshot is being unpacked. */
bool store_read(struct config *config, struct store_file file, bool unpacking,
                struct view *contents, struct error *error);

/* Stands in for a file. Both views must last as long as the snapshot. */
bool store_add(struct config *config, struct view path, struct view contents);

/* Copies another snapshot's path, and its files but those of one kind. False without memory. */
bool store_inherit(struct config *config, const struct config *old, enum config_live except);

/* Fills the store, and the snapshot's path, from what config_pack wrote. */
bool store_unpack(struct config *config, int fd, struct error *error);
void store_free(struct config *config);
