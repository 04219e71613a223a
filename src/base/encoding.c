/* OpenSSL's base64 has neither the URL alphabet nor a strict decoder, hence this one. */
#include "stirvault/encoding.h"

#include <openssl/rand.h>
#include <pthread.h>
#include <string.h>

#define UUID_BYTES 16
#define UUIDS_DRAWN 64

static const char BASE64URL[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
static const char HEX[] = "0123456789abcdef";

static void encode_group(char digits[4], const uint8_t bytes[3])
{
    uint32_t group = (uint32_t)bytes[0] << 16 | (uint32_t)bytes[1] << 8 | bytes[2];
    digits[0] = BASE64URL[group >> 18];
    digits[1] = BASE64URL[group >> 12 & 63];
    digits[2] = BASE64URL[group >> 6 & 63];
    digits[3] = BASE64URL[group & 63];
}

void base64url_encode(struct buffer *out, struct view bytes)
{
    char *at = buffer_extend(out, (bytes.len * 4 + 2) / 3);
    const uint8_t *from = (const uint8_t *)bytes.ptr;
    for (; at && bytes.len >= 3; bytes.len -= 3, from += 3, at += 4) {
        encode_group(at, from);
    }
    if (at && bytes.len > 0) {
        char last[4];
        encode_group(last, (uint8_t[3]){from[0], bytes.len > 1 ? from[1] : 0});
        memcpy(at, last, bytes.len + 1);
    }
}

/* Above 63 outside the alphabet. */
static uint32_t sextet_of(char character)
{
    static const uint8_t PLUS_ONE[256] = {
        ['A'] = 1,  ['B'] = 2,  ['C'] = 3,  ['D'] = 4,  ['E'] = 5,  ['F'] = 6,  ['G'] = 7,
        ['H'] = 8,  ['I'] = 9,  ['J'] = 10, ['K'] = 11, ['L'] = 12, ['M'] = 13, ['N'] = 14,
        ['O'] = 15, ['P'] = 16, ['Q'] = 17, ['R'] = 18, ['S'] = 19, ['T'] = 20, ['U'] = 21,
        ['V'] = 22, ['W'] = 23, ['X'] = 24, ['Y'] = 25, ['Z'] = 26, ['a'] = 27, ['b'] = 28,
        ['c'] = 29, ['d'] = 30, ['e'] = 31, ['f'] = 32, ['g'] = 33, ['h'] = 34, ['i'] = 35,
        ['j'] = 36, ['k'] = 37, ['l'] = 38, ['m'] = 39, ['n'] = 40, ['o'] = 41, ['p'] = 42,
        ['q'] = 43, ['r'] = 44, ['s'] = 45, ['t'] = 46, ['u'] = 47, ['v'] = 48, ['w'] = 49,
        ['x'] = 50, ['y'] = 51, ['z'] = 52, ['0'] = 53, ['1'] = 54, ['2'] = 55, ['3'] = 56,
        ['4'] = 57, ['5'] = 58, ['6'] = 59, ['7'] = 60, ['8'] = 61, ['9'] = 62, ['-'] = 63,
        ['_'] = 64,
    };
    return PLUS_ONE[(uint8_t)character] - 1U;
}

static bool decode_group(char bytes[3], const char digits[4])
{
    uint32_t a = sextet_of(digits[0]);
    uint32_t b = sextet_of(digits[1]);
    uint32_t c = sextet_of(digits[2]);
    uint32_t d = sextet_of(digits[3]);
    bytes[0] = (char)(a << 2 | b >> 4);
    bytes[1] = (char)(b << 4 | c >> 2);
    bytes[2] = (char)(c << 6 | d);
    return (a | b | c | d) <= 63;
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
    for (; text.len >= 4; text.len -= 4, text.ptr += 4, at += 3) {
        if (!decode_group(at, text.ptr)) {
            return false;
        }
    }
    if (text.len == 0) {
        return true;
    }
    char digits[4] = {'A', 'A', 'A', 'A'};
    char last[3];
    memcpy(digits, text.ptr, text.len);
    bool ok = decode_group(last, digits) && last[text.len - 1] == 0;
    memcpy(at, last, text.len - 1);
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

/* Most requests need a UUID, and a call to the generator costs as much for one as for many. */
static _Thread_local uint8_t drawn[UUIDS_DRAWN][UUID_BYTES];
static _Thread_local size_t drawn_left;

static void forget_drawn(void)
{
    drawn_left = 0;
}

/* Or a child would repeat its parent's. */
static bool is_fork_safe;
static void watch_forks(void)
{
    is_fork_safe = pthread_atfork(NULL, NULL, forget_drawn) == 0;
}

static bool draw(uint8_t random[UUID_BYTES])
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (drawn_left == 0) {
        pthread_once(&once, watch_forks);
        if (!is_fork_safe || RAND_bytes((uint8_t *)drawn, sizeof drawn) != 1) {
            return false;
        }
        drawn_left = UUIDS_DRAWN;
    }
    memcpy(random, drawn[--drawn_left], UUID_BYTES);
    memset(drawn[drawn_left], 0, UUID_BYTES);
    return true;
}

bool uuid_generate(char text[UUID_SIZE])
{
    uint8_t random[UUID_BYTES];
    text[0] = '\0';
    if (!draw(random)) {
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
