/* Lists of numbers as people write them, read into a table that is not closed yet. */
#pragma once

#include "stirvault/number_table.h"

/* Adds "NUMBER" or "FIRST-LAST". `plan` may be null. */
bool number_table_add(struct number_table *table, struct view entry, const struct dial_plan *plan,
                      struct error *error);
bool number_table_add_range(struct number_table *table, struct view first, struct view last,
                            const struct dial_plan *plan, struct error *error);

/* Adds a list with one entry a line, or a spreadsheet's export. The error names the line. */
bool number_table_add_file(struct number_table *table, struct view text,
                           const struct dial_plan *plan, struct error *error);
