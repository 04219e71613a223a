/* The numbers that someone may claim: single numbers and ranges, up to millions of them. A range
 * holds only numbers of its own length. Once closed, a table is immutable. */
#pragma once

#include "stirvault/codec.h"
#include "stirvault/number.h"

#define NUMBER_TABLE_DIGITS_MAX 18

struct number_table;

/* Null without memory. */
struct number_table *number_table_new(void);
void number_table_free(struct number_table *table);

/* Whether it is all digits, and no more than NUMBER_TABLE_DIGITS_MAX of them. */
bool number_table_can_hold(const struct number *number);

/* Add a range whose ends it can hold, of one length and in order; or all of another table. False
 * without memory. number_list.h reads what people write. */
bool number_table_insert(struct number_table *table, const struct number *first,
                         const struct number *last);
bool number_table_insert_all(struct number_table *table, const struct number_table *more);

/* Sorts and merges. It comes after the last addition and before the first look-up. */
void number_table_close(struct number_table *table);

bool number_table_is_empty(const struct number_table *table);
bool number_table_holds(const struct number_table *table, const struct number *number);
/* The start and the size of a closed table's range, in order; false past the last. */
bool number_table_range_at(const struct number_table *table, size_t index, struct number *first,
                           uint64_t *count);

/* A new closed table, of the numbers of one closed table that another lacks; null without memory.
 */
struct number_table *number_table_without(const struct number_table *a,
                                          const struct number_table *b);

/* A closed table, or null. One that a codec has read belongs to that codec's arena. */
void number_table_code(struct codec *codec, struct number_table **table);
