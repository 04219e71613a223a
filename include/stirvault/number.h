/* Telephone numbers in the canonical form of RFC 8224 section 8.3: digits, * and # alone. */
#pragma once

#include "stirvault/json.h"

#define NUMBER_LEN_MAX 32
#define NUMBER_SET_MAX 256

struct number {
    char text[NUMBER_LEN_MAX + 1];
};

/* Sorted, with no repeats. Starts zeroed; release it with number_set_free. */
struct number_set {
    struct number *numbers;
    size_t count;
};

/* How to make a national number international. */
struct dial_plan {
    const char *country_code;  /* null for no plan */
    const char *trunk_prefix;  /* may be null */
    int64_t *national_lengths; /* without the prefix; none means 10 */
    size_t national_lengths_count;
};

/* How much a source of numbers is allowed. A null pointer allows nothing. */
struct number_rules {
    const struct dial_plan *plan; /* only for the signalling, never for a claim; may be null */
    bool cuts_parameters;         /* at a ";", as in "5550100;tgrp=7" */
    bool takes_single;            /* one string where a list belongs */
    unsigned *tolerated;          /* collects enum tolerance; may be null */
};

/* Drops "+", spaces and the visual separators of RFC 3966, and refuses anything else. */
bool number_parse(struct view text, const struct number_rules *rules, struct number *number,
                  struct error *error);
bool number_equal(const struct number *a, const struct number *b);

/* Reads {"tn": "..."}. */
bool number_from_json(const json_t *identity, const struct number_rules *rules,
                      struct number *number, struct error *error);
/* Reads {"tn": ["...", ...]}. The set needs freeing after a failure too. */
bool number_set_from_json(const json_t *identity, const struct number_rules *rules,
                          struct number_set *set, struct error *error);
/* A new {"tn": [...]}; null without memory. */
json_t *number_set_to_json(const struct number_set *set);

bool number_set_equal(const struct number_set *a, const struct number_set *b);
bool number_set_holds(const struct number_set *set, const struct number *number);
/* False if the set is full, or without memory. */
bool number_set_add(struct number_set *set, const struct number *number);
void number_set_free(struct number_set *set);
