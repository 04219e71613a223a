#include "support.h"

#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

void fail_at(const char *file, int line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vprint_error(format, arguments);
    va_end(arguments);
    print_error("\n");
    _fail(file, line);
    abort();
}

void check_view_at(const char *file, int line, struct view actual, const char *expected)
{
    bool same = expected && actual.ptr
                    ? actual.len == strlen(expected) && !memcmp(actual.ptr, expected, actual.len)
                    : expected == actual.ptr;
    if (!same) {
        struct view shown = actual.ptr ? actual : view_of("(absent)");
        fail_at(file, line, "got '%.*s', not '%s'", VIEW_ARG(shown),
                expected ? expected : "(absent)");
    }
}

void reference_base64url(struct buffer *out, struct view bytes)
{
    unsigned char text[1024];
    REQUIRE(bytes.len < sizeof text / 2);
    int len = EVP_EncodeBlock(text, (const unsigned char *)bytes.ptr, (int)bytes.len);
    for (int i = 0; i < len && text[i] != '='; i++) {
        buffer_printf(out, "%c", text[i] == '+' ? '-' : text[i] == '/' ? '_' : text[i]);
    }
}
