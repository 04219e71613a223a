#include "stirvault/field.h"

struct view field_take(struct view *rest, char separator, bool *unclosed)
{
    struct view text = *rest;
    char closer = '\0';
    size_t at = 0;
    for (; at < text.len && (closer || text.ptr[at] != separator); at++) {
        char character = text.ptr[at];
        if (closer == '"' && character == '\\' && at + 1 < text.len) {
            at++;
        } else if (closer && character == closer) {
            closer = '\0';
        } else if (!closer && (character == '"' || character == '<')) {
            closer = character == '"' ? '"' : '>';
        }
    }
    if (unclosed) {
        *unclosed = closer == '"';
    }
    *rest = at < text.len ? view_skip(text, at + 1) : (struct view){0};
    return view_trim((struct view){text.ptr, at});
}

bool field_unwrap(struct view *value, char opener, char closer)
{
    if (value->len < 2 || value->ptr[0] != opener || value->ptr[value->len - 1] != closer) {
        return false;
    }
    *value = (struct view){value->ptr + 1, value->len - 2};
    return true;
}

struct view field_parameter(struct view field, const char *name)
{
    field_take(&field, ';', NULL);
    while (field.ptr) {
        struct view value = field_take(&field, ';', NULL);
        if (view_is_nocase(view_trim(view_split(&value, '=')), name)) {
            value = view_trim(value);
            field_unwrap(&value, '"', '"');
            return value;
        }
    }
    return field;
}
