#include "stirvault/json.h"
#include "stirvault/encoding.h"

static int count_up_to_limit(struct view text, char opener)
{
    int count = 0;
    for (view_split(&text, opener); text.ptr && count <= JSON_DEPTH_MAX;
         view_split(&text, opener)) {
        count++;
    }
    return count;
}

/* Jansson's own limit is 2,048 levels of recursion, so depth is counted before it starts. */
static bool is_too_deep(struct view text)
{
    if (count_up_to_limit(text, '{') + count_up_to_limit(text, '[') <= JSON_DEPTH_MAX) {
        return false;
    }
    int depth = 0;
    bool quoted = false;
    for (size_t i = 0; i < text.len && depth <= JSON_DEPTH_MAX; i++) {
        char byte = text.ptr[i];
        if (quoted && byte == '\\') {
            i++;
        } else if (byte == '"') {
            quoted = !quoted;
        } else if (!quoted) {
            depth += (byte == '{' || byte == '[') - (byte == '}' || byte == ']');
        }
    }
    return depth > JSON_DEPTH_MAX;
}

/* Jansson's messages quote the input, which may hold what must not reach a log. */
static const char *describe(const json_error_t *failure)
{
    switch (json_error_code(failure)) {
    case json_error_duplicate_key:
        return "duplicate key";
    case json_error_invalid_utf8:
        return "invalid UTF-8";
    case json_error_premature_end_of_input:
        return "unexpected end";
    case json_error_end_of_input_expected:
        return "text after the end";
    case json_error_null_character:
    case json_error_null_byte_in_key:
        return "NUL character";
    case json_error_numeric_overflow:
        return "number too large";
    case json_error_out_of_memory:
        return "out of memory";
    default:
        return "syntax error";
    }
}

json_t *json_parse_object(struct view text, struct error *error)
{
    if (view_is_utf16(text)) {
        error_set(error, "the text is UTF-16; JSON must be UTF-8");
        return NULL;
    }
    /* Jansson takes one after a number for the end of the token. */
    if (view_contains(text, '\0')) {
        error_set(error, "NUL character");
        return NULL;
    }
    if (is_too_deep(text)) {
        error_set(error, "nested deeper than the limit of %d levels", JSON_DEPTH_MAX);
        return NULL;
    }
    json_error_t failure;
    json_t *value = json_loadb(text.ptr ? text.ptr : "", text.len,
                               JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &failure);
    if (!value) {
        error_set(error, "%s at line %d, column %d", describe(&failure), failure.line,
                  failure.column);
    } else if (!json_is_object(value)) {
        error_set(error, "not a JSON object");
        json_decref(value);
        value = NULL;
    }
    return value;
}

/* The length of the well-formed character that `bytes` opens with, or 0. Jansson is the judge. */
static size_t character_length(struct view bytes)
{
    uint8_t lead = (uint8_t)bytes.ptr[0];
    if (lead < 0x80) {
        return 1;
    }
    size_t len = lead >= 0xF0 ? 4 : lead >= 0xE0 ? 3 : 2;
    json_t *character = len <= bytes.len ? json_stringn(bytes.ptr, len) : NULL;
    len = character ? len : 0;
    json_decref(character);
    return len;
}

json_t *json_text(struct view bytes)
{
    json_t *text = json_stringn(bytes.ptr ? bytes.ptr : "", bytes.len);
    if (text || !bytes.ptr) {
        return text;
    }
    struct buffer mended = {0};
    while (bytes.len > 0) {
        size_t len = character_length(bytes);
        buffer_add(&mended, len > 0 ? (struct view){bytes.ptr, len} : view_of("\xEF\xBF\xBD"));
        bytes = view_skip(bytes, len > 0 ? len : 1);
    }
    text = mended.failed ? NULL : json_stringn(mended.data, mended.len);
    buffer_free(&mended);
    return text;
}

struct view json_view(const json_t *value)
{
    return (struct view){json_string_value(value), json_string_length(value)};
}

struct view json_member(const json_t *object, const char *name)
{
    return json_view(json_object_get(object, name));
}

int64_t json_number_member(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

static int append(const char *bytes, size_t len, void *out)
{
    buffer_add(out, (struct view){bytes, len});
    return 0;
}

void json_write(struct buffer *out, const json_t *value)
{
    if (json_dump_callback(value, append, out, JSON_COMPACT | JSON_SORT_KEYS | JSON_ENCODE_ANY)) {
        out->failed = true;
    }
}

void json_write_text(struct buffer *out, struct view bytes)
{
    if (view_is_printable(bytes) && !view_contains(bytes, '"') && !view_contains(bytes, '\\')) {
        buffer_add_text(out, "\"");
        buffer_add(out, bytes);
        buffer_add_text(out, "\"");
        return;
    }
    json_t *text = json_text(bytes);
    json_write(out, text);
    json_decref(text);
}

json_t *json_keep_if(bool ok, json_t *value)
{
    json_decref(ok ? NULL : value);
    return ok ? value : NULL;
}

bool json_has_text(const json_t *array, const char *text)
{
    for (size_t i = 0; i < json_array_size(array); i++) {
        if (view_is(json_view(json_array_get(array, i)), text)) {
            return true;
        }
    }
    return false;
}

json_t *json_base64url(struct view bytes)
{
    struct buffer text = {0};
    base64url_encode(&text, bytes);
    json_t *string = text.failed ? NULL : json_string(text.data);
    buffer_free(&text);
    return string;
}
