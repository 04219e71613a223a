/* OpenSSL's base64 has neither the URL alphabet nor a strict decoder, hence this one. */
#include "stirvault/encoding.h"

#include <openssl/rand.h>

static const char BASE64URL[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
static const char HEX[] = "0123456789abcdef";

void base64url_encode(struct buffer *out, struct view bytes)
{
    char *at = buffer_extend(out, (bytes.len * 4 + 2) / 3);
    if (!at) {
        return;
    }
    uint32_t held = 0;
    unsigned bits = 0;
    for (size_t i = 0; i < bytes.len; i++) {
        held = held << 8 | (uint8_t)bytes.ptr[i];
        for (bits += 8; bits >= 6; bits -= 6) {
            *at++ = BASE64URL[held >> (bits - 6) & 63];
        }
    }
    if (bits > 0) {
        *at = BASE64URL[held << (6 - bits) & 63];
    }
}

/* Without branches, which a signature's random characters would mispredict. -1 outside the
 * alphabet. */
static int sextet_of(char character)
{
    return -1 + (character >= 'A' && character <= 'Z') * (character - 'A' + 1) +
           (character >= 'a' && character <= 'z') * (character - 'a' + 27) +
           (character >= '0' && character <= '9') * (character - '0' + 53) +
           (character == '-') * 63 + (character == '_') * 64;
}

bool base64url_decode(struct buffer *out, struct view text)
{
    if (text.len >= 4 && text.len % 4 == 0 && text.ptr[text.len - 1] == '=') {
        text.len -= text.ptr[text.len - 2] == '=' ? 2 : 1;
    }
    char *at = text.len % 4 == 1 ? NULL : buffer_extend(out, text.len * 3 / 4);
    if (!at) {
        return false;
    }
    uint32_t held = 0;
    unsigned bits = 0;
    for (size_t i = 0; i < text.len; i++) {
        int sextet = sextet_of(text.ptr[i]);
        if (sextet < 0) {
            return false;
        }
        held = held << 6 | (uint32_t)sextet;
        bits += 6;
        if (bits >= 8) {
            bits -= 8;
            *at++ = (char)(held >> bits & 0xFF);
        }
    }
    return (held & ((1U << bits) - 1)) == 0;
}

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

void hex_write(char *text, struct view bytes)
{
    for (size_t i = 0; i < bytes.len; i++) {
        *text++ = HEX[(uint8_t)bytes.ptr[i] >> 4];
        *text++ = HEX[(uint8_t)bytes.ptr[i] & 15];
    }
    *text = '\0';
}

void hex_encode(struct buffer *out, struct view bytes)
{
    char *at = buffer_extend(out, bytes.len * 2);
    if (at) {
        hex_write(at, bytes);
    }
}

static bool is_uuid_hyphen(size_t position)
{
    return position == 8 || position == 13 || position == 18 || position == 23;
}

bool uuid_is_valid(struct view text)
{
    if (text.len != UUID_SIZE - 1) {
        return false;
    }
    for (size_t i = 0; i < text.len; i++) {
        struct view character = {text.ptr + i, 1};
        if (!view_only(character, is_uuid_hyphen(i) ? "-" : "0123456789abcdefABCDEF")) {
            return false;
        }
    }
    return true;
}

bool uuid_generate(char text[UUID_SIZE])
{
    uint8_t random[16];
    text[0] = '\0';
    if (RAND_bytes(random, sizeof random) != 1) {
        return false;
    }
    random[6] = (uint8_t)(0x40 | (random[6] & 0x0F));
    random[8] = (uint8_t)(0x80 | (random[8] & 0x3F));
    size_t at = 0;
    for (size_t i = 0; i < sizeof random; i++) {
        if (is_uuid_hyphen(at)) {
            text[at++] = '-';
        }
        text[at++] = HEX[random[i] >> 4];
        text[at++] = HEX[random[i] & 15];
    }
    text[at] = '\0';
    return true;
}
