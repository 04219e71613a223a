#include "output.h"

#include "stirvault/clock.h"
#include "stirvault/text.h"

#include <ctype.h>
#include <string.h>

#define COLUMNS_MAX 12
#define LABEL_WIDTH_MIN 18
#define LABEL_WIDTH_MAX 40 /* a longer one, as a stranger may send, moves only its own value */

size_t output_escape(struct buffer *out, struct view text)
{
    if (view_is_printable(text)) {
        buffer_add(out, text);
        return text.len;
    }
    size_t columns = 0;
    while (text.len > 0) {
        unsigned code = 0;
        size_t len = text_control_at(text, &code);
        if (len > 0) {
            buffer_printf(out, code > 0xFF ? "\\u%04x" : "\\x%02x", code);
            columns += code > 0xFF ? 6 : 4;
        } else {
            buffer_add(out, (struct view){text.ptr, 1});
            columns += (text.ptr[0] & 0xC0) != 0x80;
        }
        text = view_skip(text, len > 0 ? len : 1);
    }
    return columns;
}

size_t output_text(FILE *stream, struct view text)
{
    struct buffer escaped = {0};
    size_t columns = output_escape(&escaped, text);
    if (stream) {
        fputs(buffer_view(&escaped).ptr, stream);
    }
    buffer_free(&escaped);
    return columns;
}

/* Jansson escapes only the controls below a space, and never divides a character between calls. */
static int print_json_part(const char *bytes, size_t count, void *stream)
{
    for (struct view text = {bytes, count}; text.len > 0;) {
        unsigned code = 0;
        size_t len = text.ptr[0] == '\n' ? 0 : text_control_at(text, &code);
        if (len > 0) {
            fprintf(stream, "\\u%04x", code);
        } else {
            putc(text.ptr[0], stream);
        }
        text = view_skip(text, len > 0 ? len : 1);
    }
    return 0;
}

void output_json(json_t *value)
{
    json_dump_callback(value, print_json_part, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    putchar('\n');
    json_decref(value);
}

void output_report(bool as_json, json_t *report, void (*print)(const json_t *report))
{
    if (as_json) {
        output_json(report);
    } else {
        print(report);
        json_decref(report);
    }
}

static size_t print_cell(FILE *stream, const json_t *value)
{
    char number[40] = "-";
    if (json_is_number(value)) {
        snprintf(number, sizeof number, json_is_real(value) ? "%.2f" : "%.0f",
                 json_number_value(value));
    }
    return output_text(stream, json_string_length(value) > 0 ? json_view(value)
                               : json_is_boolean(value)
                                   ? view_of(json_is_true(value) ? "yes" : "no")
                                   : view_of(number));
}

static void end_cell(size_t used, size_t width, bool last)
{
    printf(last ? "%*s\n" : "%*s", last ? 0 : (int)(width - used + 2), "");
}

void output_table(const json_t *rows, const char *const *members)
{
    size_t widths[COLUMNS_MAX] = {0};
    for (size_t column = 0; members[column]; column++) {
        widths[column] = strlen(members[column]);
        for (size_t row = 0; row < json_array_size(rows); row++) {
            size_t width =
                print_cell(NULL, json_object_get(json_array_get(rows, row), members[column]));
            widths[column] = width > widths[column] ? width : widths[column];
        }
        for (const char *letter = members[column]; *letter; letter++) {
            putchar(toupper((unsigned char)*letter));
        }
        end_cell(strlen(members[column]), widths[column], !members[column + 1]);
    }
    for (size_t row = 0; row < json_array_size(rows); row++) {
        for (size_t column = 0; members[column]; column++) {
            size_t used =
                print_cell(stdout, json_object_get(json_array_get(rows, row), members[column]));
            end_cell(used, widths[column], !members[column + 1]);
        }
    }
}

static int label_width(json_t *object)
{
    size_t width = LABEL_WIDTH_MIN;
    for (void *at = json_object_iter(object); at; at = json_object_iter_next(object, at)) {
        size_t len = strlen(json_object_iter_key(at));
        width = len > width && len <= LABEL_WIDTH_MAX ? len : width;
    }
    return (int)width;
}

static void print_line(const char *label, int width, const json_t *value)
{
    struct buffer text = {0};
    json_write(&text, value);
    printf("  %-*s ", width, label);
    output_text(stdout, json_is_string(value) ? json_view(value) : buffer_view(&text));
    putchar('\n');
    buffer_free(&text);
}

void output_members(const char *title, json_t *object)
{
    if (json_is_object(object)) {
        printf("%s\n", title);
    }
    int width = label_width(object);
    for (void *at = json_object_iter(object); at; at = json_object_iter_next(object, at)) {
        const json_t *value = json_object_iter_value(at);
        const char *key = json_object_iter_key(at);
        print_line(view_is_printable(view_of(key)) ? key : "?", width, value);
        if (view_is(view_of(key), "iat") && json_is_integer(value)) {
            printf("  %-*s (%s)\n", width, "", clock_format(json_integer_value(value)).text);
        }
    }
}
