#include "stirvault/jws.h"

#include "stirvault/encoding.h"

bool jws_split(struct view token, struct jws *jws)
{
    jws->signature = token;
    jws->header = view_split(&jws->signature, '.');
    jws->payload = view_split(&jws->signature, '.');
    if (!jws->signature.ptr || view_contains(jws->signature, '.')) {
        *jws = (struct jws){0};
        return false;
    }
    jws->signing_input = (struct view){token.ptr, jws->header.len + 1 + jws->payload.len};
    return true;
}

json_t *jws_decode_part(struct view part, struct error *error)
{
    struct buffer text = {0};
    json_t *object = NULL;
    if (base64url_decode(&text, part)) {
        object = json_parse_object(buffer_view(&text), error);
    } else {
        error_set(error, "not base64url");
    }
    buffer_free(&text);
    return object;
}

void jws_write_part(struct buffer *out, const json_t *value)
{
    struct buffer text = {0};
    json_write(&text, value);
    out->failed |= text.failed;
    base64url_encode(out, buffer_view(&text));
    buffer_free(&text);
}
