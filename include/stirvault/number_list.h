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

/* Such a file, read in pieces. Starts zeroed. */
struct number_sheet {
    struct view rest; /* the caller sets it to each piece */
    size_t line;      /* how many have been read */

    /* Its own: */
    char separator; /* 0 until the first row that has one */
    size_t first;   /* the column of numbers, or of ranges' starts */
    size_t last;    /* of ranges' ends, if it has them */
    size_t width;   /* how many columns are headed; 0 unless a heading names the numbers */
    bool has_ranges;
    bool ambiguous; /* the headings name them twice */
    bool in_data;
};

/* Unless the piece is the last, its last row stays in `rest`, and must begin the next piece. */
bool number_table_add_rows(struct number_table *table, struct number_sheet *sheet, bool is_last,
                           const struct dial_plan *plan, struct error *error);
