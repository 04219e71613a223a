#include "stirvault/secret.h"

bool secret_trim(struct view *text, struct error *error)
{
    if (view_is_utf16(*text)) {
        return FAIL(error, "it is UTF-16; save it as UTF-8");
    }
    *text = view_skip_bom(*text);
    while (text->len > 0 &&
           (text->ptr[text->len - 1] == '\n' || text->ptr[text->len - 1] == '\r')) {
        text->len--;
    }
    if (text->len == 0) {
        return FAIL(error, "it is empty");
    }
    return (text->len <= SECRET_LEN_MAX && !view_contains(*text, '\n') &&
            !view_contains(*text, '\r') && !view_contains(*text, '\0')) ||
           FAIL(error, "it must be one line of text, of at most %d bytes", SECRET_LEN_MAX);
}
