/* The numbers that someone may claim: single numbers and ranges, up to millions of them. A range
 * holds only numbers of its own length. Once closed, a table is immutable. */
#pragma once

#include "stirvault/number.h"

#define NUMBER_TABLE_DIGITS_MAX 18

struct number_table;

/* Null without memory. */
struct number_table *number_table_new(void);
void number_table_free(struct number_table *table);

/* Adds "NUMBER" or "FIRST-LAST". `plan` may be null. */
bool number_table_add(struct number_table *table, struct view entry, const struct dial_plan *plan,
                      struct error *error);
bool number_table_add_range(struct number_table *table, struct view first, struct view last,
                            const struct dial_plan *plan, struct error *error);

/* Adds a list with one entry a line, or a spreadsheet's export. The error names the line. */
bool number_table_add_file(struct number_table *table, struct view text,
                           const struct dial_plan *plan, struct error *error);

/* Sorts and merges. It comes after the last addition and before the first look-up. */
void number_table_close(struct number_table *table);

bool number_table_holds(const struct number_table *table, const struct number *number);
