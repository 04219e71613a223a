/* A list of numbers at half the size of a number table, in memory that the caller provides: one
 * mark for a number, and two for a range. It is sorted and merged where it lies. */
#pragma once

#include "stirvault/number_table.h"

/* Of entries as they were written: a range is one, and a repeat counts again. */
struct number_tally {
    uint64_t entries;
    uint64_t short_entries; /* of under seven digits */
    uint64_t ten_digit_entries;
};

/* The most marks that a table, closed or not, can give. */
size_t number_marks_needed(const struct number_table *table);
/* Writes them, adds to the tally, and returns how many there are. */
size_t number_marks_write(const struct number_table *table, uint64_t *marks,
                          struct number_tally *tally);

/* Sorts and merges, and returns how many are left. It comes before the first look-up. */
size_t number_marks_close(uint64_t *marks, size_t count);

bool number_marks_hold(const uint64_t *marks, size_t count, const struct number *number);
