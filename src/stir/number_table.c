#include "stirvault/number_table.h"

#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define E164_DIGITS_MAX 15
/* No number is written with this many digits on each side of one dash. */
#define SURELY_A_RANGE 7

/* A key is the number with a 1 before it, so that numbers of each length have keys of their own. */
struct span {
    uint64_t first;
    uint64_t last;
};

struct number_table {
    struct span *spans;
    size_t count;
    size_t capacity;
};

struct number_table *number_table_new(void)
{
    return calloc(1, sizeof(struct number_table));
}

void number_table_free(struct number_table *table)
{
    if (table) {
        free(table->spans);
        free(table);
    }
}

/* 0 for a number that no table can hold. */
static uint64_t key_of(const struct number *number)
{
    uint64_t key = 1;
    for (size_t i = 0; number->text[i]; i++) {
        if (i == NUMBER_TABLE_DIGITS_MAX || number->text[i] < '0' || number->text[i] > '9') {
            return 0;
        }
        key = key * 10 + (uint64_t)(number->text[i] - '0');
    }
    return key > 1 ? key : 0;
}

static bool read_end(struct view text, const struct dial_plan *plan, struct number *number,
                     struct error *error)
{
    struct view fraction = text = view_trim(text);
    struct view whole = view_split(&fraction, '.');
    /* A spreadsheet's 12155550100.0 must not gain a digit. */
    if (whole.len >= SURELY_A_RANGE && view_only(whole, DIGITS) && view_only(fraction, "0")) {
        text = whole;
    }
    if (view_contains(text, 'E') && view_only(text, DIGITS ".,E+")) {
        return FAIL(error, "a spreadsheet has rounded it; format the column as text");
    }
    return number_parse(text, &(struct number_rules){.plan = plan}, number, error) &&
           (key_of(number) != 0 ||
            FAIL(error, "only numbers of up to %d digits can be listed", NUMBER_TABLE_DIGITS_MAX));
}

bool number_table_add_range(struct number_table *table, struct view first, struct view last,
                            const struct dial_plan *plan, struct error *error)
{
    struct number ends[2];
    if (!read_end(first, plan, &ends[0], error) || !read_end(last, plan, &ends[1], error)) {
        return false;
    }
    struct span span = {key_of(&ends[0]), key_of(&ends[1])};
    if (strlen(ends[0].text) != strlen(ends[1].text)) {
        return FAIL(error, "the ends of a range must have the same length");
    }
    if (span.first > span.last) {
        return FAIL(error, "the range ends before it starts");
    }
    if (table->count == table->capacity) {
        size_t capacity = table->capacity > 0 ? table->capacity * 2 : 16;
        struct span *spans = reallocarray(table->spans, capacity, sizeof *spans);
        if (!spans) {
            return FAIL(error, "out of memory");
        }
        table->spans = spans;
        table->capacity = capacity;
    }
    table->spans[table->count++] = span;
    return true;
}

static size_t count_digits(struct view text)
{
    size_t count = 0;
    for (size_t i = 0; i < text.len; i++) {
        count += text.ptr[i] >= '0' && text.ptr[i] <= '9';
    }
    return count;
}

/* A dash joins the ends of a range, but is also how people write 1-215-555-0100. Returns where the
 * range's dash is, or 0. Something like 12155550100-199 is read as a range, and so is refused. */
static size_t find_range_dash(struct view entry)
{
    size_t digits = count_digits(entry);
    for (size_t at = 1; at < entry.len; at++) {
        if (entry.ptr[at] != '-') {
            continue;
        }
        struct view left = view_trim((struct view){entry.ptr, at});
        size_t before = count_digits(left);
        bool bare = view_only(left, DIGITS "+") &&
                    view_only(view_trim(view_skip(entry, at + 1)), DIGITS "+");
        bool balanced = before * 2 == digits;
        if (bare ? balanced || before >= SURELY_A_RANGE : balanced && digits > E164_DIGITS_MAX) {
            return at;
        }
    }
    return 0;
}

static bool add_entry(struct number_table *table, struct view entry, const struct dial_plan *plan,
                      struct error *error)
{
    size_t dash = find_range_dash(entry);
    if (dash == 0) {
        return number_table_add_range(table, entry, entry, plan, error);
    }
    struct view first = {entry.ptr, dash};
    if (count_digits(first) < SURELY_A_RANGE) {
        return FAIL(error, "it may be a number or a range; drop the dash, or put the ends in the "
                           "columns 'first' and 'last' of a numbers-file");
    }
    return number_table_add_range(table, first, view_skip(entry, dash + 1), plan, error);
}

bool number_table_add(struct number_table *table, struct view entry, const struct dial_plan *plan,
                      struct error *error)
{
    return add_entry(table, entry, plan, error) ||
           FAIL_IN(error, "'%.*s'", entry.len < 60 ? (int)entry.len : 60, entry.ptr);
}

static int compare_spans(const void *a, const void *b)
{
    uint64_t left = ((const struct span *)a)->first;
    uint64_t right = ((const struct span *)b)->first;
    return (left > right) - (left < right);
}

void number_table_close(struct number_table *table)
{
    if (table->count == 0) {
        return;
    }
    qsort(table->spans, table->count, sizeof *table->spans, compare_spans);
    struct span *kept = table->spans;
    for (const struct span *span = kept + 1; span < table->spans + table->count; span++) {
        if (span->first > kept->last + 1) {
            *++kept = *span;
        } else if (span->last > kept->last) {
            kept->last = span->last;
        }
    }
    table->count = (size_t)(kept - table->spans) + 1;
    struct span *fitted = reallocarray(table->spans, table->count, sizeof *fitted);
    table->spans = fitted ? fitted : table->spans;
    table->capacity = table->count;
}

static int compare_key(const void *key, const void *member)
{
    const struct span *span = member;
    return (*(const uint64_t *)key > span->last) - (*(const uint64_t *)key < span->first);
}

bool number_table_holds(const struct number_table *table, const struct number *number)
{
    uint64_t key = key_of(number);
    return table->count > 0 &&
           bsearch(&key, table->spans, table->count, sizeof *table->spans, compare_key) != NULL;
}
