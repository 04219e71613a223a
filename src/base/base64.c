/* Plain base64, by way of base64url. */
#include "stirvault/encoding.h"

void base64_encode(struct buffer *out, struct view bytes)
{
    size_t start = out->len;
    base64url_encode(out, bytes);
    for (size_t i = start; i < out->len; i++) {
        out->data[i] = (char)(out->data[i] == '-' ? '+' : out->data[i] == '_' ? '/' : out->data[i]);
    }
    buffer_add(out, (struct view){"==", (3 - bytes.len % 3) % 3});
}

bool base64_decode_either(struct buffer *out, struct view text)
{
    struct buffer plain = {0};
    char *at = buffer_extend(&plain, text.len);
    size_t len = 0;
    for (size_t i = 0; at && i < text.len; i++) {
        if (text.ptr[i] != '\r' && text.ptr[i] != '\n') {
            at[len++] = (char)(text.ptr[i] == '+' ? '-' : text.ptr[i] == '/' ? '_' : text.ptr[i]);
        }
    }
    bool ok = at && base64url_decode(out, (struct view){at, len});
    buffer_free(&plain);
    return ok;
}
