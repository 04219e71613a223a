/* Making number tables. number_table.c looks in them. */
#include "number_spans.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

struct number_table *number_table_new(void)
{
    return calloc(1, sizeof(struct number_table));
}

bool number_table_can_hold(const struct number *number)
{
    return number_key(number) != 0;
}

static bool append(struct number_table *table, struct span span)
{
    if (table->count == table->capacity) {
        size_t capacity = table->capacity > 0 ? table->capacity * 2 : 16;
        struct span *spans = reallocarray(table->spans, capacity, sizeof *spans);
        if (!spans) {
            return false;
        }
        table->spans = spans;
        table->capacity = capacity;
    }
    table->spans[table->count++] = span;
    return true;
}

bool number_table_insert(struct number_table *table, const struct number *first,
                         const struct number *last)
{
    return append(table, (struct span){number_key(first), number_key(last)});
}

bool number_table_insert_all(struct number_table *table, const struct number_table *more)
{
    bool ok = true;
    for (size_t i = 0; ok && i < more->count; i++) {
        ok = append(table, more->spans[i]);
    }
    return ok;
}

int span_compare(const void *a, const void *b)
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
    qsort(table->spans, table->count, sizeof *table->spans, span_compare);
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

struct number_table *number_table_without(const struct number_table *a,
                                          const struct number_table *b)
{
    struct number_table *result = number_table_new();
    bool ok = result != NULL;
    for (size_t i = 0, j = 0; ok && i < a->count; i++) {
        struct span rest = a->spans[i];
        while (j < b->count && b->spans[j].last < rest.first) {
            j++;
        }
        for (size_t k = j; ok && k < b->count && b->spans[k].first <= rest.last; k++) {
            ok = b->spans[k].first <= rest.first ||
                 append(result, (struct span){rest.first, b->spans[k].first - 1});
            rest.first = b->spans[k].last + 1;
        }
        ok = ok && (rest.first > rest.last || append(result, rest));
    }
    if (!ok) {
        number_table_free(result);
    }
    return ok ? result : NULL;
}

bool number_table_is_empty(const struct number_table *table)
{
    return table->count == 0;
}

bool number_table_range_at(const struct number_table *table, size_t index, struct number *first,
                           uint64_t *count)
{
    if (index >= table->count) {
        return false;
    }
    char key[24];
    snprintf(key, sizeof key, "%" PRIu64, table->spans[index].first);
    *first = (struct number){0};
    snprintf(first->text, sizeof first->text, "%s", key + 1);
    *count = table->spans[index].last - table->spans[index].first + 1;
    return true;
}
