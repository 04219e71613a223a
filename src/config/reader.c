#include "reader.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* NOLINTBEGIN(misc-no-recursion): the tables bound the depth, whatever the file holds. */

static bool read_section(struct reader *reader, const struct section *section, void *object);

static struct view text_of(const yaml_node_t *node)
{
    return node->type == YAML_SCALAR_NODE
               ? (struct view){(const char *)node->data.scalar.value, node->data.scalar.length}
               : (struct view){0};
}

static const yaml_node_t *node_at(struct reader *reader, int index)
{
    return yaml_document_get_node(&reader->document, index);
}

static const yaml_node_pair_t *find_pair(struct reader *reader, const yaml_node_t *mapping,
                                         struct view key)
{
    if (!mapping || mapping->type != YAML_MAPPING_NODE) {
        return NULL;
    }
    for (const yaml_node_pair_t *pair = mapping->data.mapping.pairs.start;
         pair < mapping->data.mapping.pairs.top; pair++) {
        if (view_equal(text_of(node_at(reader, pair->key)), key)) {
            return pair;
        }
    }
    return NULL;
}

struct place {
    const yaml_node_t *node;
    size_t key_len;
};

/* Moves to `node`, under the present key and `name`, and returns the place to go back to. */
static struct place enter(struct reader *reader, const yaml_node_t *node, struct view name)
{
    struct place before = {reader->node, reader->key.len};
    reader->node = node;
    if (name.ptr) {
        buffer_add_text(&reader->key, reader->key.len > 0 ? "." : "");
        buffer_add(&reader->key, name);
    }
    return before;
}

static void leave(struct reader *reader, struct place before)
{
    reader->node = before.node;
    buffer_truncate(&reader->key, before.key_len);
}

const char *reader_place(struct reader *reader)
{
    struct error place;
    error_set(&place, "%s:%zu%s%s", reader->config->path,
              reader->node ? reader->node->start_mark.line + 1 : 1, reader->key.len > 0 ? ": " : "",
              buffer_view(&reader->key).ptr);
    return arena_text(&reader->config->arena, view_of(place.text));
}

__attribute__((format(printf, 2, 0))) static void report(struct reader *reader, const char *format,
                                                         va_list arguments)
{
    struct error why;
    vsnprintf(why.text, sizeof why.text, format, arguments);
    const char *place = reader_place(reader);
    error_set(reader->error, "%s: %s", place ? place : reader->config->path, why.text);
}

bool reader_fail(struct reader *reader, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report(reader, format, arguments);
    va_end(arguments);
    return false;
}

bool reader_fail_at(struct reader *reader, const char *key, const char *format, ...)
{
    const yaml_node_pair_t *pair = find_pair(reader, reader->node, view_of(key));
    enter(reader, pair ? node_at(reader, pair->key) : reader->node, view_of(key));
    va_list arguments;
    va_start(arguments, format);
    report(reader, format, arguments);
    va_end(arguments);
    return false;
}

bool reader_has_top_key(struct reader *reader, const char *key)
{
    return find_pair(reader, yaml_document_get_root_node(&reader->document), view_of(key)) != NULL;
}

bool reader_has_key(struct reader *reader, const char *key)
{
    return find_pair(reader, reader->node, view_of(key)) != NULL;
}

bool reader_has_key_in(struct reader *reader, const char *section, const char *key)
{
    const yaml_node_pair_t *pair =
        find_pair(reader, yaml_document_get_root_node(&reader->document), view_of(section));
    return pair && find_pair(reader, node_at(reader, pair->value), view_of(key));
}

bool reader_needs_files(const struct reader *reader)
{
    return reader->needs.files & reader->part;
}

static bool is_null(const yaml_node_t *node)
{
    struct view text = text_of(node);
    return text.ptr && node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
           (text.len == 0 || view_is(text, "~") || view_is_nocase(text, "null"));
}

/* The present node's text, owned by the snapshot. */
static const char *take_text(struct reader *reader)
{
    struct view text = text_of(reader->node);
    if (!text.ptr || is_null(reader->node) || text.len == 0 || view_contains(text, '\0')) {
        reader_fail(reader, !text.ptr ? "must be a single value"
                            : view_contains(text, '\0')
                                ? "holds a NUL character"
                                : "has no value; give one, or remove the key");
        return NULL;
    }
    const char *kept = arena_text(&reader->config->arena, text);
    if (!kept) {
        reader_fail(reader, "out of memory");
    }
    return kept;
}

static bool read_one(struct reader *reader, const struct setting *setting, void *out)
{
    if (setting->section) {
        return read_section(reader, setting->section, out);
    }
    const char *text = take_text(reader);
    scalar_reader *read = setting->collector ? setting->collector->add : setting->read;
    return text && ((setting->names_file && !reader_needs_files(reader)) ||
                    read(reader, setting, text, out));
}

static char *make_items(struct reader *reader, const struct setting *setting, char *object,
                        size_t count)
{
    char *items = arena_allocate(&reader->config->arena, count, setting->item_size);
    if (!items) {
        reader_fail(reader, "out of memory");
        return NULL;
    }
    memcpy(object + setting->offset, &items, sizeof items);
    memcpy(object + setting->count_offset, &count, sizeof count);
    return items;
}

static const char *name_at(const struct setting *setting, const char *items, size_t index)
{
    return *(const char *const *)(const void *)(items + index * setting->item_size);
}

static bool check_name_is_new(struct reader *reader, const struct setting *setting,
                              const char *items, size_t index)
{
    const char *name = name_at(setting, items, index);
    for (size_t i = 0; i < index; i++) {
        if (strcmp(name_at(setting, items, i), name) == 0) {
            return reader_fail_at(reader, "name", "the name '%s' is repeated", name);
        }
    }
    return true;
}

/* A collector's items have no size, so each is read into the same place. */
static char *begin_list(struct reader *reader, const struct setting *setting, char *object,
                        size_t count)
{
    char *place = object + setting->offset;
    return !setting->collector                        ? make_items(reader, setting, object, count)
           : setting->collector->begin(reader, place) ? place
                                                      : NULL;
}

static bool read_list(struct reader *reader, const struct setting *setting, char *object)
{
    const yaml_node_t *list = reader->node;
    if (list->type != YAML_SEQUENCE_NODE) {
        return reader_fail(reader, "must be a list, such as [a, b] or lines that start with '- '");
    }
    size_t count = (size_t)(list->data.sequence.items.top - list->data.sequence.items.start);
    if (count == 0 && (setting->required || setting->not_empty)) {
        return reader_fail(reader, "must not be empty");
    }
    char *items = begin_list(reader, setting, object, count);
    for (size_t i = 0; items && i < count; i++) {
        struct place before =
            enter(reader, node_at(reader, list->data.sequence.items.start[i]), (struct view){0});
        buffer_printf(&reader->key, "[%zu]", i);
        if (!read_one(reader, setting, items + i * setting->item_size) ||
            (setting->section && !setting->section->is_nameless &&
             !check_name_is_new(reader, setting, items, i))) {
            return false;
        }
        leave(reader, before);
    }
    return items != NULL;
}

static bool check_known(struct reader *reader, const struct section *section, struct view key)
{
    for (const struct setting *setting = section->settings; setting->key; setting++) {
        if (view_is(key, setting->key)) {
            return true;
        }
    }
    struct buffer known = {0};
    for (const struct setting *setting = section->settings; setting->key; setting++) {
        buffer_printf(&known, "%s%s", known.len > 0 ? ", " : "", setting->key);
    }
    reader_fail(reader, "unknown key; the keys here are %s", buffer_view(&known).ptr);
    buffer_free(&known);
    return false;
}

/* The present node must be a mapping with no key repeated, or unknown to `section` if given. */
static bool check_keys(struct reader *reader, const struct section *section)
{
    const yaml_node_t *mapping = reader->node;
    if (mapping->type != YAML_MAPPING_NODE) {
        return reader_fail(reader, "must be a mapping, with lines such as 'key: value'");
    }
    for (const yaml_node_pair_t *pair = mapping->data.mapping.pairs.start;
         pair < mapping->data.mapping.pairs.top; pair++) {
        struct view key = text_of(node_at(reader, pair->key));
        struct place before = enter(reader, node_at(reader, pair->key), key);
        if (key.len == 0) {
            return reader_fail(reader, "a key must be plain text");
        }
        if (find_pair(reader, mapping, key) != pair) {
            return reader_fail(reader, "the key is repeated");
        }
        if (section && !check_known(reader, section, key)) {
            return false;
        }
        leave(reader, before);
    }
    return true;
}

static bool read_variables(struct reader *reader, const struct setting *setting, char *object)
{
    if (!check_keys(reader, NULL)) {
        return false;
    }
    const yaml_node_pair_t *pairs = reader->node->data.mapping.pairs.start;
    size_t count = (size_t)(reader->node->data.mapping.pairs.top - pairs);
    struct config_variable *variables = (void *)make_items(reader, setting, object, count);
    for (size_t i = 0; variables && i < count; i++) {
        const yaml_node_t *key = node_at(reader, pairs[i].key);
        struct place before = enter(reader, key, text_of(key));
        if (view_contains(text_of(key), '=')) {
            return reader_fail(reader, "a variable's name cannot hold '='");
        }
        variables[i].name = take_text(reader);
        reader->node = node_at(reader, pairs[i].value);
        variables[i].value = variables[i].name ? take_text(reader) : NULL;
        if (!variables[i].value) {
            return false;
        }
        leave(reader, before);
    }
    return variables != NULL;
}

static bool read_absent(struct reader *reader, const struct setting *setting, char *object)
{
    if (setting->required) {
        return reader_fail(reader, "is required");
    }
    if (setting->section && setting->section->has_defaults) {
        reader->node = NULL;
        return read_section(reader, setting->section, object + setting->offset);
    }
    return !setting->fallback ||
           setting->read(reader, setting, setting->fallback, object + setting->offset);
}

static bool read_present(struct reader *reader, const struct setting *setting, char *object)
{
    if (setting->may_be_one && reader->node->type == YAML_SCALAR_NODE) {
        char *item = begin_list(reader, setting, object, 1);
        return item && read_one(reader, setting, item);
    }
    return setting->shape == SHAPE_LIST ? read_list(reader, setting, object)
           : setting->shape == SHAPE_VARIABLES
               ? read_variables(reader, setting, object)
               : read_one(reader, setting, object + setting->offset);
}

/* A section that the file leaves out has no node, and gets its defaults. */
static bool read_section(struct reader *reader, const struct section *section, void *object)
{
    const yaml_node_t *mapping = reader->node;
    if (mapping && !check_keys(reader, section)) {
        return false;
    }
    for (const struct setting *setting = section->settings; setting->key; setting++) {
        if (setting->parts && !(setting->parts & (reader->needs.parts | CONFIG_AUDIT))) {
            continue;
        }
        reader->part = setting->parts ? setting->parts : reader->part;
        const yaml_node_pair_t *pair = find_pair(reader, mapping, view_of(setting->key));
        struct place before =
            enter(reader, pair ? node_at(reader, pair->value) : mapping, view_of(setting->key));
        if (!(pair ? read_present : read_absent)(reader, setting, object)) {
            return false;
        }
        leave(reader, before);
    }
    return !section->finish || section->finish(reader, object);
}

/* NOLINTEND(misc-no-recursion) */

/* libyaml's own words do not name these two slips. */
static const char *hint_for_line(struct view text, size_t number)
{
    struct view line = {0};
    for (size_t i = 0; i < number; i++) {
        line = view_split(&text, '\n');
    }
    return view_starts_with(line, "\t") ? "; indent with spaces, not tabs"
           : line.len > 0 && memmem(line.ptr, line.len, "\xC2\xA0", 2)
               ? "; the line has a no-break space"
               : "";
}

static bool fail_syntax(struct reader *reader, const yaml_parser_t *parser, struct view text)
{
    size_t line = parser->problem_mark.line + 1;
    if (parser->error == YAML_READER_ERROR) {
        if (view_is_utf16(text)) {
            return FAIL(reader->error, "%s: the file is UTF-16; save it as UTF-8",
                        reader->config->path);
        }
        line = 1;
        for (size_t i = 0; i < parser->problem_offset && i < text.len; i++) {
            line += text.ptr[i] == '\n';
        }
    }
    return FAIL(reader->error, "%s:%zu: not valid YAML: %s %s%s", reader->config->path, line,
                parser->problem ? parser->problem : "out of memory",
                parser->error == YAML_READER_ERROR ? "(the file must be UTF-8 text)"
                : parser->context                  ? parser->context
                                                   : "",
                hint_for_line(text, line));
}

static bool check_nothing_follows(struct reader *reader, yaml_parser_t *parser, struct view text)
{
    yaml_document_t second;
    if (!yaml_parser_load(parser, &second)) {
        return fail_syntax(reader, parser, text);
    }
    const yaml_node_t *root = yaml_document_get_root_node(&second);
    bool ok = !root || is_null(root) ||
              FAIL(reader->error, "%s:%zu: a second YAML document starts here",
                   reader->config->path, second.start_mark.line + 1);
    yaml_document_delete(&second);
    return ok;
}

bool reader_run(struct reader *reader, struct view text, const struct section *top)
{
    yaml_parser_t parser;
    if (!yaml_parser_initialize(&parser)) {
        return FAIL(reader->error, "out of memory");
    }
    yaml_parser_set_input_string(&parser, (const unsigned char *)text.ptr, text.len);
    bool ok = yaml_parser_load(&parser, &reader->document) || fail_syntax(reader, &parser, text);
    if (ok) {
        reader->node = yaml_document_get_root_node(&reader->document);
        ok = check_nothing_follows(reader, &parser, text) &&
             (reader->node || reader_fail(reader, "the file is empty")) &&
             read_section(reader, top, reader->config);
        yaml_document_delete(&reader->document);
    }
    yaml_parser_delete(&parser);
    buffer_free(&reader->key);
    return ok;
}
