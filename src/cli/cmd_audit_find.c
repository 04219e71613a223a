#include "command.h"
#include "output.h"

#include "stirvault/audit_reader.h"
#include "stirvault/clock.h"
#include "stirvault/warehouse_reader.h"

#include <ctype.h>
#include <string.h>

enum format {
    FORMAT_TABLE,
    FORMAT_JSON,
    FORMAT_CSV,
};

/* Rows are printed as they are found, so a table's columns have fixed widths. */
static const struct {
    char name[16];
    int width; /* 0 for one that only CSV has */
} COLUMNS[] = {
    {"time", 24},       {"ppt", 6},     {"attest", 6},  {"orig", 13},        {"dest", 13},
    {"div", 0},         {"origid", 36}, {"client", 12}, {"credential", 12},  {"request_id", 1},
    {"instance_id", 0}, {"iat", 0},     {"x5u", 0},     {"signature", 0},    {"chain", 0},
    {"seq", 0},         {"rph", 0},     {"sph", 0},     {"attest_asked", 0}, {"attest_rule", 0},
    {"brand", 0},       {"nam", 0},     {"icn", 0},     {"crn", 0},
};

#define NO_COLUMN ARRAY_LEN(COLUMNS)
#define NODE_WIDTH 12

struct printer {
    enum format format;
    size_t count;
    struct buffer cell;
    struct buffer row;
};

/* Where the string that starts after `quote` ends, or `end`. */
static const char *closing_quote(const char *quote, const char *end)
{
    for (;;) {
        quote = memchr(quote + 1, '"', (size_t)(end - quote - 1));
        size_t backslashes = 0;
        while (quote && *(quote - backslashes - 1) == '\\') {
            backslashes++;
        }
        if (backslashes % 2 == 0) {
            return quote ? quote : end;
        }
    }
}

static size_t column_named(const char *name, size_t len)
{
    char padded[sizeof COLUMNS->name] = "";
    memcpy(padded, name, len < sizeof padded ? len : 0);
    size_t column = 0;
    while (column < NO_COLUMN && memcmp(COLUMNS[column].name, padded, sizeof padded) != 0) {
        column++;
    }
    return column;
}

/* What follows each column's key, to the record's end. A search for each would dominate a large
 * export. */
static void locate_columns(struct view record, struct view values[ARRAY_LEN(COLUMNS)])
{
    const char *end = record.ptr + record.len;
    for (const char *at = record.ptr; at < end; at++) {
        if (*at != '"') {
            continue;
        }
        const char *name = at + 1;
        at = closing_quote(at, end);
        if (end - at < 3) {
            return;
        }
        size_t column = at[1] == ':' ? column_named(name, (size_t)(at - name)) : NO_COLUMN;
        if (column != NO_COLUMN && !values[column].ptr) {
            values[column] = (struct view){at + 2, (size_t)(end - at - 2)};
        }
    }
}

static void add_unescaped(struct buffer *out, struct view raw)
{
    json_t *text = json_loadb(raw.ptr - 1, raw.len + 2, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    buffer_add(out, text ? json_view(text) : raw);
    json_decref(text);
}

/* A claim such as {"tn":["1","2"] becomes its values with spaces between, less a div's index. */
static void add_identities(struct buffer *out, struct view claim)
{
    bool is_index = false;
    view_split(&claim, '"');
    while (claim.ptr) {
        struct view text = view_split(&claim, '"');
        if (view_starts_with(view_split(&claim, '"'), ":")) {
            is_index = view_is(text, "hi");
        } else if (!is_index) {
            buffer_add_text(out, out->len > 0 ? " " : "");
            buffer_add(out, text);
        }
    }
}

/* `value` runs on to the record's end. */
static struct view cell_of(struct printer *printer, struct view value)
{
    if (value.len == 0) {
        return view_of("");
    }
    buffer_truncate(&printer->cell, 0);
    if (value.ptr[0] == '{') {
        add_identities(&printer->cell, view_split(&value, '}'));
        return buffer_view(&printer->cell);
    }
    if (value.ptr[0] != '"') {
        struct view number = view_split(&value, ',');
        return view_split(&number, '}');
    }
    const char *end = value.ptr + value.len;
    const char *quote = closing_quote(value.ptr, end);
    struct view raw = {value.ptr + 1, (size_t)(quote - value.ptr - 1)};
    if (quote == end || !view_contains(raw, '\\')) {
        return raw;
    }
    add_unescaped(&printer->cell, raw);
    return buffer_view(&printer->cell);
}

/* A spreadsheet would run a cell that starts like a formula, and clients choose some of these. */
static void add_csv_text(struct buffer *row, struct view text)
{
    struct view start = view_trim(text);
    if (start.len > 0 && strchr("=+-@", start.ptr[0])) {
        buffer_add_text(row, "'");
    }
    for (struct view rest = text; rest.len > 0;) {
        output_escape(row, view_split(&rest, '"'));
        if (rest.ptr) {
            buffer_add_text(row, "\"\"");
        }
    }
}

static void add_cell(struct printer *printer, size_t width, struct view text)
{
    struct buffer *row = &printer->row;
    if (printer->format == FORMAT_CSV) {
        buffer_add(row, row->len > 0 ? (struct view){"\",\"", 3} : view_of("\""));
        add_csv_text(row, text);
        return;
    }
    size_t used = output_escape(row, text.len > 0 ? text : view_of("-"));
    size_t padding = width == 1 ? 0 : used < width ? width - used + 2 : 2;
    char *spaces = buffer_extend(row, padding);
    if (spaces) {
        memset(spaces, ' ', padding);
    }
}

/* Few calls have a brand, so a table gives it after the last column. */
static void add_brand(struct printer *printer, const struct view values[ARRAY_LEN(COLUMNS)])
{
    static const char *const SHOWN[] = {"nam", "crn"};
    for (size_t i = 0; i < ARRAY_LEN(SHOWN); i++) {
        struct view value = values[column_named(SHOWN[i], strlen(SHOWN[i]))];
        if (value.ptr) {
            buffer_printf(&printer->row, "  %s: ", SHOWN[i]);
            output_escape(&printer->row, cell_of(printer, value));
        }
    }
}

/* With an absent record, it prints the headings. With an absent node, there is no such column. */
static void print_row(struct printer *printer, struct view node, struct view record)
{
    struct view values[ARRAY_LEN(COLUMNS)] = {{0}};
    if (record.ptr) {
        locate_columns(record, values);
    }
    buffer_truncate(&printer->row, 0);
    if (node.ptr) {
        add_cell(printer, NODE_WIDTH, record.ptr ? node : view_of("node"));
    }
    for (size_t i = 0; i < ARRAY_LEN(COLUMNS); i++) {
        if (printer->format == FORMAT_CSV || COLUMNS[i].width > 0) {
            add_cell(printer, (size_t)COLUMNS[i].width,
                     record.ptr ? cell_of(printer, values[i]) : view_of(COLUMNS[i].name));
        }
    }
    if (printer->format == FORMAT_TABLE) {
        add_brand(printer, values);
    }
    for (size_t i = 0; !record.ptr && printer->format == FORMAT_TABLE && i < printer->row.len;
         i++) {
        printer->row.data[i] = (char)toupper((unsigned char)printer->row.data[i]);
    }
    buffer_add_text(&printer->row, printer->format == FORMAT_CSV ? "\"\r\n" : "\n");
    fwrite(buffer_view(&printer->row).ptr, 1, printer->row.len, stdout);
}

/* The node comes as a first member, before the record's own bytes. */
static void print_json(struct printer *printer, struct view node, struct view record)
{
    if (node.ptr) {
        buffer_truncate(&printer->row, 0);
        json_write_text(&printer->row, node);
        printf("{\"node\":%.*s,", VIEW_ARG(buffer_view(&printer->row)));
        record = view_skip(record, 1);
    }
    fwrite(record.ptr, 1, record.len, stdout);
    putchar('\n');
}

static bool print_record(struct view node, struct view record, void *context)
{
    struct printer *printer = context;
    if (printer->format == FORMAT_JSON) {
        print_json(printer, node, record);
    } else {
        if (printer->count == 0 && printer->format == FORMAT_TABLE) {
            print_row(printer, node, (struct view){0});
        }
        print_row(printer, node, record);
    }
    printer->count++;
    return !ferror(stdout);
}

static void print_note(const char *text)
{
    fflush(stdout);
    fputs("stirvault: ", stderr);
    output_text(stderr, view_of(text));
    fputc('\n', stderr);
}

/* A copy may come from a server with any retention. */
static int64_t shortest_retention(const struct arguments *arguments, const struct config *config)
{
    return command_option(arguments, "dir") && !command_option(arguments, "config")
               ? 1
               : config->audit.retention_days;
}

/* Records' times compare as text, up to the length of the bound, so a bound takes in its whole
 * second, or its whole day. */
static bool read_bound(const struct arguments *arguments, const char *name, struct timestamp *bound,
                       const char **text, struct error *error)
{
    const char *given = command_option(arguments, name);
    int64_t time = 0;
    if (!command_time(arguments, name, &time, error)) {
        return false;
    }
    *bound = clock_format(time);
    bool is_date = given && strchr(given, '-') && !strchr(given, ':');
    bound->text[is_date ? strlen("2026-01-31") : strlen("2026-01-31T09:30:00")] = '\0';
    *text = given ? bound->text : NULL;
    return true;
}

static enum exit_status search(const struct arguments *arguments, const struct config *config,
                               const struct audit_query *query, struct printer *printer)
{
    const char *directory = command_option(arguments, "dir");
    struct warehouse *warehouse = NULL;
    struct error error = {"give --dir or --warehouse, not both"};
    if (command_option(arguments, "warehouse") &&
        (directory || !(warehouse = warehouse_open(&config->audit.warehouse, &error)))) {
        return command_fail(EXIT_USAGE, &error);
    }
    if (printer->format == FORMAT_CSV) {
        print_row(printer, view_of(warehouse ? "" : NULL), (struct view){0});
    }
    bool whole = warehouse ? warehouse_find(warehouse, query, &error)
                           : audit_find(directory ? directory : config->audit.dir, query, &error);
    if (whole && printer->count == 0) {
        fprintf(stderr, "No signature matches%s.\n",
                warehouse ? ", as far as the copies reach" : "");
    }
    warehouse_close(warehouse);
    buffer_free(&printer->cell);
    buffer_free(&printer->row);
    return whole ? EXIT_OK : command_fail(EXIT_FAILED, &error);
}

static enum exit_status find(const struct arguments *arguments, struct config *config)
{
    bool as_json = command_option(arguments, "json");
    bool as_csv = command_option(arguments, "csv");
    const char *tn = command_option(arguments, "tn");
    struct printer printer = {.format = as_json ? FORMAT_JSON : as_csv ? FORMAT_CSV : FORMAT_TABLE};
    struct number number;
    struct timestamp bounds[2];
    struct audit_query query = {command_option(arguments, "origid"),
                                tn ? number.text : NULL,
                                .read_all = command_option(arguments, "read-all") != NULL,
                                .found = print_record,
                                .context = &printer,
                                .retention_days = shortest_retention(arguments, config),
                                .note = print_note};
    struct error error = {"give --json or --csv, not both"};
    if ((as_json && as_csv) || !read_bound(arguments, "since", &bounds[0], &query.since, &error) ||
        !read_bound(arguments, "until", &bounds[1], &query.until, &error) ||
        (tn && !number_parse(view_of(tn), &(struct number_rules){.plan = &config->numbers}, &number,
                             &error))) {
        return command_fail(EXIT_USAGE, &error);
    }
    return search(arguments, config, &query, &printer);
}

const struct command COMMAND_AUDIT_FIND = {
    .name = "audit find",
    .summary = "Answer a traceback from the audit log",
    .details =
        "It lists the signatures that meet every condition given, oldest first. A TIME is Unix\n"
        "time, a date in UTC, or RFC 3339; both ends count.",
    .options = {OPTION_CONFIG,
                OPTION_AUDIT_DIR,
                {"warehouse", NULL, "search every node's records, in audit.warehouse", false},
                {"origid", "UUID", "with this origid", false},
                {"tn", "NUMBER", "from, to or diverted by this number", false},
                {"since", "TIME", "signed at or after this time", false},
                {"until", "TIME", "signed at or before this time", false},
                {"read-all", NULL, "also read the files whose times rule them out", false},
                {"json", NULL, "print whole records, one a line", false},
                {"csv", NULL, "print CSV that is safe in a spreadsheet", false}},
    .run_configured = find,
    .needs = {CONFIG_NUMBERS},
};
