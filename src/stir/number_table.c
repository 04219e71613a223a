#include "number_spans.h"

#include <stdlib.h>
#include <string.h>

#define LARGE 4096 /* bytes */

void number_table_free(struct number_table *table)
{
    if (table) {
        free(table->spans);
        free(table);
    }
}

uint64_t number_key(const struct number *number)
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

int span_compare_key(const void *key, const void *member)
{
    const struct span *span = member;
    return (*(const uint64_t *)key > span->last) - (*(const uint64_t *)key < span->first);
}

bool number_table_holds(const struct number_table *table, const struct number *number)
{
    uint64_t key = number_key(number);
    return table->count > 0 && bsearch(&key, table->spans, table->count, sizeof *table->spans,
                                       span_compare_key) != NULL;
}

void number_table_code(struct codec *codec, struct number_table **table)
{
    struct view spans = {0};
    if (codec->out && *table) {
        spans.ptr = (*table)->count > 0 ? (const char *)(*table)->spans : "";
        spans.len = (*table)->count * sizeof(struct span);
    }
    if (codec->compares && spans.len > LARGE) {
        CODEC_VALUE(codec, spans);
        return;
    }
    codec_view(codec, &spans);
    if (!codec->out) {
        *table = spans.ptr ? arena_allocate(codec->arena, 1, sizeof **table) : NULL;
        codec->failed |= spans.ptr && !*table;
    }
    if (!codec->out && *table) {
        memcpy(&(*table)->spans, &spans.ptr, sizeof spans.ptr); /* a closed table only reads them */
        (*table)->count = spans.len / sizeof(struct span);
    }
}
