/* A file of numbers, as a person types it or a spreadsheet exports it. Where it could be read in
 * two ways, it is refused: a guess could let a client claim numbers that are not its own. */
#include "stirvault/number_list.h"

#include <ctype.h>
#include <string.h>

#define COLUMNS_MAX 64
#define NONE COLUMNS_MAX
/* A cell with this many digits in a row is data, however mistyped, and not a heading. */
#define DIGITS_OF_DATA 5
/* So is one with this many and no letter, whatever stands between them. */
#define DIGITS_OF_NUMBER 7

#define FIRST_HEADINGS "first|start|from|first number|start number|range start"
#define LAST_HEADINGS "last|end|to|last number|end number|range end"
#define ENTRY_HEADINGS                                           \
    "number|numbers|tn|did|msisdn|e164|e.164|range|phone|phone " \
    "number|phone_number|telephone|telephone number"

struct row {
    struct view cells[COLUMNS_MAX];
    size_t count; /* up to the last that is not empty */
    char separator;
};

/* Spreadsheets mark text as ="0123" or '0123. */
static struct view unwrap(struct view cell)
{
    cell = view_trim(cell);
    while (cell.len > 0 && view_contains(view_of("\"='"), cell.ptr[0])) {
        cell = view_skip(cell, 1);
    }
    while (cell.len > 0 && cell.ptr[cell.len - 1] == '"') {
        cell.len--;
    }
    return view_trim(cell);
}

static void add_cell(struct row *row, size_t column, struct view text)
{
    if (column < COLUMNS_MAX) {
        row->cells[column] = unwrap(text);
        row->count = row->cells[column].len > 0 ? column + 1 : row->count;
    }
}

/* False if a quote is left open. */
static bool read_row(struct number_sheet *sheet, struct row *row)
{
    struct view text = sheet->rest;
    row->count = 0;
    row->separator = sheet->separator;
    size_t column = 0;
    size_t start = 0;
    size_t at = 0;
    bool quoted = false;
    bool is_comment = view_starts_with(text, "#");
    for (; at < text.len && (quoted || (text.ptr[at] != '\n' && text.ptr[at] != '\r')); at++) {
        char byte = text.ptr[at];
        /* A quote in the middle of a bare cell, as in 19" rack, is only a character. */
        quoted ^= byte == '"' && !is_comment &&
                  (quoted || view_only((struct view){text.ptr + start, at - start}, " =") ||
                   text.ptr[start] == '"');
        sheet->line += byte == '\n';
        if (!quoted && !row->separator && (byte == ',' || byte == ';' || byte == '\t')) {
            row->separator = byte;
        }
        if (!quoted && row->separator && byte == row->separator) {
            add_cell(row, column++, (struct view){text.ptr + start, at - start});
            start = at + 1;
        }
    }
    add_cell(row, column, (struct view){text.ptr + start, at - start});
    row->count = is_comment ? 0 : row->count;
    sheet->rest = view_skip(text, at + (view_starts_with(view_skip(text, at), "\r\n") ? 2 : 1));
    return !quoted;
}

/* Whether it is meant as a number, though it may not be a good one. */
static bool holds_number(struct view cell)
{
    size_t digits = 0;
    bool has_letter = false;
    for (size_t i = 0, run = 0; i < cell.len; i++) {
        run = isdigit((unsigned char)cell.ptr[i]) ? run + 1 : 0;
        if (run == DIGITS_OF_DATA) {
            return true;
        }
        digits += run > 0;
        has_letter |= isalpha((unsigned char)cell.ptr[i]) != 0;
    }
    if (has_letter) {
        return view_contains(cell, '+') && view_only(cell, "0123456789.,Ee+");
    }
    return digits >= DIGITS_OF_NUMBER || (digits > 0 && view_only(cell, "0123456789+-.() "));
}

static bool is_heading(const struct row *row)
{
    for (size_t i = 0; i < row->count; i++) {
        if (holds_number(row->cells[i])) {
            return false;
        }
    }
    return true;
}

/* How many columns have one of these headings. `*column` becomes one of them. */
static size_t find_columns(const struct row *row, const char *headings, size_t *column)
{
    size_t count = 0;
    for (struct view rest = view_of(headings); rest.ptr;) {
        struct view heading = view_split(&rest, '|');
        for (size_t i = 0; i < row->count; i++) {
            if (row->cells[i].len == heading.len &&
                strncasecmp(row->cells[i].ptr, heading.ptr, heading.len) == 0) {
                *column = i;
                count++;
            }
        }
    }
    return count;
}

/* Of several rows above the data, such as a title and the headings, the last that names a column
 * counts. Beside a column of numbers, "from" and "to" may well be dates. False for a row
 * that names nothing and stands below one that does: that is data. */
static bool take_heading(struct number_sheet *sheet, const struct row *row)
{
    size_t entry = NONE;
    size_t first = NONE;
    size_t last = NONE;
    size_t ways =
        find_columns(row, ENTRY_HEADINGS, &entry) +
        find_columns(row, FIRST_HEADINGS, &first) * find_columns(row, LAST_HEADINGS, &last);
    if (ways > 0) {
        sheet->first = entry != NONE ? entry : first;
        sheet->last = last;
        sheet->has_ranges = entry == NONE;
        sheet->width = row->count;
        sheet->ambiguous = ways > 1;
        sheet->separator = row->separator;
    }
    return ways > 0 || sheet->width == 0;
}

static struct view cell_at(const struct row *row, size_t column)
{
    return column < row->count ? row->cells[column] : view_of("");
}

static bool take_data(const struct number_sheet *sheet, const struct row *row,
                      struct number_table *table, const struct dial_plan *plan, struct error *error)
{
    if (sheet->ambiguous) {
        return FAIL(error, "the headings above name more than one column of numbers; keep either "
                           "one 'number', or one 'first' and 'last'");
    }
    size_t label = NONE;
    if (find_columns(row, "total|totals|sum|count", &label) > 0) {
        return FAIL(error, "it looks like a row of totals; remove it");
    }
    /* This also catches one number that its commas have split, such as 1,21556E+10. */
    for (size_t i = sheet->width > 0 ? sheet->width : 1; i < row->count; i++) {
        if (holds_number(row->cells[i])) {
            return FAIL(error, "more than one column holds numbers; give each a heading: 'number' "
                               "for the right one, or 'first' and 'last' for ranges");
        }
    }
    struct view first = cell_at(row, sheet->first);
    struct view last = cell_at(row, sheet->has_ranges ? sheet->last : NONE);
    return last.len > 0 ? number_table_add_range(table, first, last, plan, error)
                        : number_table_add(table, first, plan, error);
}

bool number_table_add_rows(struct number_table *table, struct number_sheet *sheet, bool is_last,
                           const struct dial_plan *plan, struct error *error)
{
    if (sheet->line == 0 && view_is_utf16(sheet->rest)) {
        return FAIL(error, "the text is UTF-16; save it as CSV in UTF-8");
    }
    sheet->rest = sheet->line == 0 ? view_skip_bom(sheet->rest) : sheet->rest;
    while (sheet->rest.len > 0) {
        struct view start = sheet->rest;
        size_t line = ++sheet->line;
        struct row row;
        bool is_closed = read_row(sheet, &row);
        if (!is_last && sheet->rest.len == 0) {
            sheet->rest = start;
            sheet->line = line - 1;
            break;
        }
        if (!is_closed) {
            return FAIL(error, "line %zu: a quote is not closed", line);
        }
        if (row.count == 0 || (!sheet->in_data && is_heading(&row) && take_heading(sheet, &row))) {
            continue;
        }
        sheet->in_data = true;
        sheet->separator = row.separator;
        if (!take_data(sheet, &row, table, plan, error)) {
            return FAIL_IN(error, "line %zu", line);
        }
    }
    return true;
}

bool number_table_add_file(struct number_table *table, struct view text,
                           const struct dial_plan *plan, struct error *error)
{
    return number_table_add_rows(table, &(struct number_sheet){.rest = text}, true, plan, error);
}
