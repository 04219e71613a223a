/* The inside of a number table, and of the index of brands. */
#pragma once

#include "stirvault/number_table.h"

/* A key is the number with a 1 before it, so that numbers of each length have keys of their own. */
struct span {
    uint64_t first;
    uint64_t last;
};

struct brand_span {
    struct span span;
    uint64_t brand; /* its index */
};

struct number_table {
    struct span *spans;
    size_t count;
    size_t capacity;
};

/* 0 for a number that no table can hold. */
uint64_t number_key(const struct number *number);

/* For qsort and bsearch, over whatever begins with a span. */
int span_compare(const void *a, const void *b);
int span_compare_key(const void *key, const void *member);
