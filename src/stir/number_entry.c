/* One entry of a list of numbers, as people write it. */
#include "stirvault/number_list.h"

#include <string.h>

#define DIGITS "0123456789"
#define E164_DIGITS_MAX 15
/* No number is written with this many digits on each side of one dash. */
#define SURELY_A_RANGE 7

static bool read_end(struct view text, const struct dial_plan *plan, struct number *number,
                     struct error *error)
{
    struct view fraction = text = view_trim(text);
    struct view whole = view_split(&fraction, '.');
    /* A spreadsheet's 12155550100.0 must not gain a digit. */
    if (fraction.ptr && whole.len >= SURELY_A_RANGE && view_only(whole, DIGITS) &&
        view_only(fraction, "0")) {
        text = whole;
    }
    if (view_contains(text, 'E') && view_only(text, DIGITS ".,E+")) {
        return FAIL(error, "a spreadsheet has rounded it; format the column as text");
    }
    return number_parse(text, &(struct number_rules){.plan = plan, .is_listed = true}, number,
                        error) &&
           (number_table_can_hold(number) ||
            FAIL(error, "only numbers of up to %d digits can be listed", NUMBER_TABLE_DIGITS_MAX));
}

bool number_table_add_range(struct number_table *table, struct view first, struct view last,
                            const struct dial_plan *plan, struct error *error)
{
    struct number ends[2];
    if (!read_end(first, plan, &ends[0], error) || !read_end(last, plan, &ends[1], error)) {
        return false;
    }
    if (strlen(ends[0].text) != strlen(ends[1].text)) {
        return FAIL(error, "the ends of a range must have the same length");
    }
    if (strcmp(ends[0].text, ends[1].text) > 0) {
        return FAIL(error, "the range ends before it starts");
    }
    return number_table_insert(table, &ends[0], &ends[1]) || FAIL(error, "out of memory");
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
    if (!view_contains(entry, '-')) {
        return 0;
    }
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
        struct number number;
        return read_end(entry, plan, &number, error) &&
               (number_table_insert(table, &number, &number) || FAIL(error, "out of memory"));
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
