#include "stirvault/number.h"
#include "stirvault/tolerance.h"

#include <stdlib.h>
#include <string.h>

static void tolerate(const struct number_rules *rules, enum tolerance tolerance)
{
    if (rules && rules->tolerated) {
        *rules->tolerated |= (unsigned)tolerance;
    }
}

static bool keep_digits(struct view text, struct number *number, size_t *plus_at,
                        struct error *error)
{
    *number = (struct number){""};
    *plus_at = SIZE_MAX;
    size_t len = 0;
    for (size_t i = 0; i < text.len; i++) {
        char character = text.ptr[i];
        if ((character >= '0' && character <= '9') || character == '*' || character == '#') {
            if (len == NUMBER_LEN_MAX) {
                return FAIL(error, "a number is longer than the limit of %d characters",
                            NUMBER_LEN_MAX);
            }
            number->text[len++] = character;
        } else if (character == '+') {
            *plus_at = len < *plus_at ? len : *plus_at;
        } else if (!view_contains(view_of(".-() "), character)) {
            return FAIL(error, "a number may hold only digits, *, #, + and visual separators");
        }
    }
    return len > 0 || FAIL(error, "a number has no digits");
}

bool number_parse(struct view text, const struct number_rules *rules, struct number *number,
                  struct error *error)
{
    struct view rest = text;
    struct view digits = rules && rules->cuts_parameters ? view_split(&rest, ';') : text;
    size_t plus_at = SIZE_MAX;
    if (!keep_digits(digits, number, &plus_at, error)) {
        return false;
    }
    if (!view_is(text, number->text)) {
        tolerate(rules, TOLERATED_UNCANONICAL_NUMBER);
    }
    if (rules && rules->plan) {
        dial_plan_apply(rules->plan, !rules->is_listed, plus_at, number);
    }
    return true;
}

bool number_equal(const struct number *a, const struct number *b)
{
    return strcmp(a->text, b->text) == 0;
}

static bool read_number(const json_t *tn, const struct number_rules *rules, struct number *number,
                        struct error *error)
{
    return json_is_string(tn) ? number_parse(json_view(tn), rules, number, error)
                              : FAIL(error, "a number in 'tn' must be a string");
}

bool number_from_json(const json_t *identity, const struct number_rules *rules,
                      struct number *number, struct error *error)
{
    const json_t *tn = json_object_get(identity, "tn");
    return tn ? read_number(tn, rules, number, error) : FAIL(error, "must be an object with 'tn'");
}

static int compare_numbers(const void *a, const void *b)
{
    return strcmp(((const struct number *)a)->text, ((const struct number *)b)->text);
}

static void sort_and_merge(struct number_set *set)
{
    qsort(set->numbers, set->count, sizeof *set->numbers, compare_numbers);
    size_t kept = 1;
    for (size_t i = 1; i < set->count; i++) {
        if (!number_equal(&set->numbers[i], &set->numbers[kept - 1])) {
            set->numbers[kept++] = set->numbers[i];
        }
    }
    set->count = kept;
}

bool number_set_from_json(const json_t *identity, const struct number_rules *rules,
                          struct number_set *set, struct error *error)
{
    const json_t *tn = json_object_get(identity, "tn");
    bool single = json_is_string(tn) && rules && rules->takes_single;
    if (single) {
        tolerate(rules, TOLERATED_SINGLE_DEST);
    }
    size_t count = single ? 1 : json_array_size(tn);
    if (count == 0) {
        return FAIL(error, "must be an object whose 'tn' is a list of one or more numbers");
    }
    if (count > NUMBER_SET_MAX) {
        return FAIL(error, "more than the limit of %d numbers", NUMBER_SET_MAX);
    }
    set->numbers = calloc(count, sizeof *set->numbers);
    if (!set->numbers) {
        return FAIL(error, "out of memory");
    }
    for (set->count = 0; set->count < count; set->count++) {
        if (!read_number(single ? tn : json_array_get(tn, set->count), rules,
                         &set->numbers[set->count], error)) {
            return false;
        }
    }
    sort_and_merge(set);
    return true;
}

bool number_set_holds(const struct number_set *set, const struct number *number)
{
    return set->count > 0 &&
           bsearch(number, set->numbers, set->count, sizeof *number, compare_numbers);
}

bool number_set_add(struct number_set *set, const struct number *number)
{
    struct number *numbers = set->count < NUMBER_SET_MAX
                                 ? reallocarray(set->numbers, set->count + 1, sizeof *numbers)
                                 : NULL;
    if (!numbers) {
        return false;
    }
    set->numbers = numbers;
    numbers[set->count++] = *number;
    sort_and_merge(set);
    return true;
}

void number_set_free(struct number_set *set)
{
    free(set->numbers);
    *set = (struct number_set){0};
}
