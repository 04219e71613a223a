/* The cache's entries by URL, within a budget of memory. It knows no time and takes no lock. */
#pragma once

#include "chain_entry.h"

struct chain_tier {
    struct list entries;
    size_t cost;
};

/* Starts zeroed. A tree rather than a hash table, since strangers choose the keys. */
struct chain_table {
    void *tree;
    struct chain_tier probation;
    struct chain_tier proven;
    size_t budget;
};

struct chain_entry *chain_table_find(const struct chain_table *table, struct view url);
/* A new entry on probation, with no chain; null without memory. */
struct chain_entry *chain_table_add(struct chain_table *table, struct view url);
void chain_table_remove(struct chain_table *table, struct chain_entry *entry);

/* Gives the entry its own hold on a chain, and makes it the last to go in its tier. */
void chain_table_update(struct chain_table *table, struct chain_entry *entry, struct chain *chain,
                        bool proven);
void chain_table_touch(struct chain_table *table, struct chain_entry *entry);

/* Evicts until each tier is within its share. Pointers to entries do not survive it. */
void chain_table_trim(struct chain_table *table);
