#include "chain_table.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

/* About what OpenSSL allocates for a public key. */
#define KEY_COST 2560
#define PROBATION_SHARE 8

static int compare_entries(const void *a, const void *b)
{
    struct view left = ((const struct chain_entry *)a)->url;
    struct view right = ((const struct chain_entry *)b)->url;
    if (left.len != right.len) {
        return left.len < right.len ? -1 : 1;
    }
    return memcmp(left.ptr, right.ptr, left.len);
}

static struct chain_tier *tier_of(struct chain_table *table, const struct chain_entry *entry)
{
    return entry->proven ? &table->proven : &table->probation;
}

static void join_tier(struct chain_table *table, struct chain_entry *entry)
{
    const struct chain *chain = entry->chain;
    entry->cost = sizeof *entry + entry->url.len +
                  (chain ? chain_size(chain) + (chain_good_until(chain) > 0 ? KEY_COST : 0) : 0);
    list_append(&tier_of(table, entry)->entries, &entry->node);
    tier_of(table, entry)->cost += entry->cost;
}

static void leave_tier(struct chain_table *table, struct chain_entry *entry)
{
    list_remove(&tier_of(table, entry)->entries, &entry->node);
    tier_of(table, entry)->cost -= entry->cost;
}

struct chain_entry *chain_table_find(const struct chain_table *table, struct view url)
{
    struct chain_entry *const *found =
        tfind(&(struct chain_entry){.url = url}, &table->tree, compare_entries);
    return found ? *found : NULL;
}

struct chain_entry *chain_table_add(struct chain_table *table, struct view url)
{
    struct chain_entry *entry = calloc(1, sizeof *entry + url.len + 1);
    if (!entry) {
        return NULL;
    }
    entry->url = (struct view){memcpy(entry + 1, url.ptr, url.len), url.len};
    if (!tsearch(entry, &table->tree, compare_entries)) {
        free(entry);
        return NULL;
    }
    join_tier(table, entry);
    return entry;
}

void chain_table_remove(struct chain_table *table, struct chain_entry *entry)
{
    tdelete(entry, &table->tree, compare_entries);
    leave_tier(table, entry);
    chain_release(entry->chain);
    free(entry);
}

void chain_table_update(struct chain_table *table, struct chain_entry *entry, struct chain *chain,
                        bool proven)
{
    struct chain *old = entry->chain;
    leave_tier(table, entry);
    entry->chain = chain_hold(chain);
    entry->proven = proven;
    join_tier(table, entry);
    chain_release(old);
}

void chain_table_touch(struct chain_table *table, struct chain_entry *entry)
{
    struct list *entries = &tier_of(table, entry)->entries;
    list_remove(entries, &entry->node);
    list_append(entries, &entry->node);
}

static void trim_tier(struct chain_table *table, const struct chain_tier *tier, size_t budget)
{
    struct chain_entry *entry = list_first(&tier->entries);
    while (entry && tier->cost > budget) {
        struct chain_entry *next = list_next(&entry->node);
        if (!entry->fetch) {
            chain_table_remove(table, entry);
        }
        entry = next;
    }
}

void chain_table_trim(struct chain_table *table)
{
    size_t probation = table->budget / PROBATION_SHARE;
    trim_tier(table, &table->probation, probation);
    trim_tier(table, &table->proven, table->budget - probation);
}
