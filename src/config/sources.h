/* The files that a snapshot was read from. */
#pragma once

#include "stirvault/config.h"

struct source_file {
    const char *path;
    size_t limit;
    bool no_pipe;
    bool is_feed;  /* others keep it current, and it is taken in without a reload */
    bool may_lack; /* if it cannot be read, it counts as empty */
};

/* A file's contents, owned by the snapshot. Each file is read from disk at most once, and never if
 * the snapshot is being unpacked. */
bool sources_read(struct config *config, struct source_file file, bool unpacking,
                  struct view *contents, struct error *error);

/* Stands in for a file. Both must last as long as the snapshot. */
bool sources_add(struct config *config, const char *path, struct view contents);

/* Copies another snapshot's path, and its files but the feeds. False without memory. */
bool sources_inherit(struct config *config, const struct config *old);

/* Takes the files, and the snapshot's path, from what config_pack wrote. */
bool sources_unpack(struct config *config, int fd, struct error *error);
