/* Telephone numbers in the canonical form of RFC 8224 section 8.3: digits, * and # alone. */
#pragma once

#include "stirvault/json.h"

#define NUMBER_LEN_MAX 32
#define NUMBER_SET_MAX 256

struct number {
    char text[NUMBER_LEN_MAX + 1];
    char received[NUMBER_LEN_MAX + 1]; /* before a dial plan changed it; else empty */
};

/* Sorted, with no repeats. Starts zeroed; release it with number_set_free. */
struct number_set {
    struct number *numbers;
    size_t count;
};

/* How to make a number international, as it was dialled or passed on. Zeroed, it changes none. */
struct dial_plan {
    const char *country_code;  /* may be null */
    const char *trunk_prefix;  /* may be null */
    int64_t *national_lengths; /* without the prefix; none means 10 */
    size_t national_lengths_count;
    const char **international_prefixes;
    size_t international_prefixes_count;
    const char **strip_prefixes; /* technical ones */
    size_t strip_prefixes_count;
};

/* How much a source of numbers is allowed. A null pointer allows nothing. */
struct number_rules {
    const struct dial_plan *plan; /* only for the signalling, never for a claim; may be null */
    bool cuts_parameters;         /* at a ";", as in "5550100;tgrp=7" */
    bool takes_single;            /* one string where a list belongs */
    unsigned *tolerated;          /* collects enum tolerance; may be null */
    bool is_listed;               /* and so never dialled: it has none of the plan's prefixes */
};

/* Drops "+", spaces and the visual separators of RFC 3966, and refuses anything else. */
bool number_parse(struct view text, const struct number_rules *rules, struct number *number,
                  struct error *error);
/* `plus_at` is where in the number a "+" stood, or SIZE_MAX. */
void dial_plan_apply(const struct dial_plan *plan, bool is_dialled, size_t plus_at,
                     struct number *number);
/* Whether the number is this short code, with or without the plan's country code or trunk prefix.
 */
bool dial_plan_spells(const struct dial_plan *plan, const struct number *number, const char *code);

bool number_equal(const struct number *a, const struct number *b);

/* Reads {"tn": "..."}. */
bool number_from_json(const json_t *identity, const struct number_rules *rules,
                      struct number *number, struct error *error);
/* Reads {"tn": ["...", ...]}. The set needs freeing after a failure too. */
bool number_set_from_json(const json_t *identity, const struct number_rules *rules,
                          struct number_set *set, struct error *error);
/* A new {"tn": [...]}; null without memory. */
json_t *number_set_to_json(const struct number_set *set);

bool number_set_holds(const struct number_set *set, const struct number *number);
/* False if the set is full, or without memory. */
bool number_set_add(struct number_set *set, const struct number *number);
void number_set_free(struct number_set *set);
