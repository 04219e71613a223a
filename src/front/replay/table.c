#include "table.h"

#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

/* Of the table's size, for each bucket. */
#define BYTES_PER_BUCKET 256
#define MALLOC_OVERHEAD 16
/* For each use, so that none pays for a long backlog. More than one, so that a backlog shrinks. */
#define DROPS_MAX 16

struct seen {
    uint8_t call[7];
    uint8_t rank; /* 0 until it is settled */
};
_Static_assert(USE_CALLS_MAX < UINT8_MAX, "a rank fits");

struct use_entry {
    struct list_node node;
    struct use_entry *next; /* in its bucket */
    uint8_t passport[16];
    int64_t iat;
    int64_t kept_until_ms;
    size_t count;
    struct seen *calls; /* `first`, until there is a second */
    struct seen first;
};

/* A signer can choose its digests, but does not know the multiplier. */
static struct use_entry **find_link(const struct use_table *table, const uint8_t *passport)
{
    uint64_t bits = 0;
    memcpy(&bits, passport, sizeof bits);
    struct use_entry **link = &table->buckets[(bits * table->scatter) >> (64 - table->bucket_bits)];
    while (*link && memcmp((*link)->passport, passport, sizeof(*link)->passport) != 0) {
        link = &(*link)->next;
    }
    return link;
}

static size_t weigh(const struct use_entry *entry)
{
    return sizeof *entry + MALLOC_OVERHEAD +
           (entry->count > 1 ? entry->count * sizeof(struct seen) + MALLOC_OVERHEAD : 0);
}

static size_t weigh_buckets(const struct use_table *table)
{
    return table->buckets ? sizeof(void *) << table->bucket_bits : 0;
}

static void drop_oldest(struct use_table *table)
{
    struct use_entry *entry = list_take(&table->entries);
    *find_link(table, entry->passport) = entry->next;
    table->bytes -= weigh(entry);
    if (entry->count > 1) {
        free(entry->calls);
    }
    free(entry);
}

static bool rehash(struct use_table *table, unsigned bits)
{
    struct use_entry **buckets = calloc((size_t)1 << bits, sizeof(void *));
    uint64_t scatter = 0;
    if (!buckets || RAND_bytes((unsigned char *)&scatter, sizeof scatter) != 1) {
        free(buckets);
        return false;
    }
    table->bytes -= weigh_buckets(table);
    free(table->buckets);
    table->buckets = buckets;
    table->bucket_bits = bits;
    table->scatter = scatter | 1;
    table->bytes += weigh_buckets(table);
    for (struct use_entry *entry = list_first(&table->entries); entry;
         entry = list_next(&entry->node)) {
        entry->next = NULL;
        *find_link(table, entry->passport) = entry;
    }
    return true;
}

bool use_table_resize(struct use_table *table, size_t bytes_max)
{
    if (bytes_max == 0) {
        while (table->entries.count > 0) {
            drop_oldest(table);
        }
        free(table->buckets);
        *table = (struct use_table){.forgotten = table->forgotten};
        return true;
    }
    unsigned bits = 1;
    while (bytes_max / BYTES_PER_BUCKET >> bits > 1) {
        bits++;
    }
    if (bits != table->bucket_bits && !rehash(table, bits)) {
        return false;
    }
    table->bytes_max = bytes_max;
    return true;
}

/* Both clocks must agree, since the calendar may be stepped either way. */
static bool is_over(const struct use_entry *entry, struct use_time time)
{
    return time.now > entry->iat + time.life && time.now_ms > entry->kept_until_ms;
}

static void make_room(struct use_table *table, struct use_time time)
{
    for (size_t i = 0; i < DROPS_MAX && table->entries.count > 0; i++) {
        bool is_needed = !is_over(list_first(&table->entries), time);
        if (is_needed && table->bytes <= table->bytes_max) {
            return;
        }
        table->forgotten += is_needed;
        drop_oldest(table);
    }
}

static struct use_entry *new_entry(struct use_table *table, const struct use *use,
                                   struct use_time time)
{
    struct use_entry *entry = malloc(sizeof *entry);
    if (!entry) {
        table->forgotten++;
        return NULL;
    }
    *entry = (struct use_entry){.iat = use->iat,
                                .kept_until_ms =
                                    time.now_ms + (use->iat + time.life + 1 - time.now) * 1000,
                                .count = 1,
                                .calls = &entry->first};
    memcpy(entry->passport, use->passport.bytes, sizeof entry->passport);
    memcpy(entry->first.call, use->call.bytes, sizeof entry->first.call);
    list_append(&table->entries, &entry->node);
    table->bytes += weigh(entry);
    return entry;
}

static void add_call(struct use_table *table, struct use_entry *entry, const struct use *use)
{
    struct seen *calls =
        realloc(entry->count > 1 ? entry->calls : NULL, (entry->count + 1) * sizeof *calls);
    if (!calls) {
        return;
    }
    if (entry->count == 1) {
        calls[0] = entry->first;
    }
    calls[entry->count].rank = 0;
    memcpy(calls[entry->count].call, use->call.bytes, sizeof calls->call);
    table->bytes -= weigh(entry);
    entry->calls = calls;
    entry->count++;
    table->bytes += weigh(entry);
}

/* The entry's count, if the call is not there. */
static size_t find_call(const struct use_entry *entry, const struct use *use)
{
    size_t at = 0;
    while (at < entry->count &&
           memcmp(entry->calls[at].call, use->call.bytes, sizeof entry->first.call) != 0) {
        at++;
    }
    return at;
}

/* The ranks that Redis gave to earlier calls tell of calls at other nodes. */
static unsigned rank_after(const struct use_entry *entry, size_t earlier)
{
    unsigned highest = (unsigned)earlier;
    for (size_t i = 0; i < earlier; i++) {
        highest = entry->calls[i].rank > highest ? entry->calls[i].rank : highest;
    }
    return (highest < USE_CALLS_MAX ? highest : USE_CALLS_MAX) + 1;
}

void use_table_note(struct use_table *table, struct use *use, struct use_time time)
{
    use->rank = 1;
    use->is_settled = false;
    if (!table->buckets) {
        return;
    }
    struct use_entry **link = find_link(table, use->passport.bytes);
    struct use_entry *entry = *link;
    if (entry) {
        size_t at = find_call(entry, use);
        use->is_settled = at < entry->count && entry->calls[at].rank > 0;
        use->rank = use->is_settled ? entry->calls[at].rank : rank_after(entry, at);
        if (at == entry->count && at < USE_CALLS_MAX) {
            add_call(table, entry, use);
        }
    } else {
        *link = new_entry(table, use, time);
    }
    make_room(table, time);
}

bool use_table_settle(struct use_table *table, struct use *use)
{
    struct use_entry *entry = table->buckets ? *find_link(table, use->passport.bytes) : NULL;
    size_t at = entry ? find_call(entry, use) : 0;
    use->is_settled = true;
    if (!entry || at == entry->count) {
        return true;
    }
    if (entry->calls[at].rank > 0) {
        use->rank = entry->calls[at].rank;
        return false;
    }
    entry->calls[at].rank = (uint8_t)use->rank;
    return true;
}
