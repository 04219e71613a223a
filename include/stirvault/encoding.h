/* Base64url, hexadecimal and UUIDs. */
#pragma once

#include "stirvault/bytes.h"

/* Appends the unpadded encoding (RFC 7515 section 2). `bytes` must not lie inside `out`. */
void base64url_encode(struct buffer *out, struct view bytes);

/* Appends the decoded bytes. Correct padding is tolerated; any other byte outside the alphabet is
 * not, nor are stray bits in the last character. */
bool base64url_decode(struct buffer *out, struct view text);

/* Plain, padded base64; and a decoder for that or base64url, with any line breaks. */
void base64_encode(struct buffer *out, struct view bytes);
bool base64_decode_either(struct buffer *out, struct view text);

/* Appends lower-case hexadecimal. */
void hex_encode(struct buffer *out, struct view bytes);
/* The same into `text`, which has room for twice the bytes and a terminator. */
void hex_write(char *text, struct view bytes);

#define UUID_SIZE 37

/* Whether `text` has the 8-4-4-4-12 shape, in any version and case. */
bool uuid_is_valid(struct view text);

/* A random (version 4) UUID; false if the random generator fails. */
bool uuid_generate(char text[UUID_SIZE]);
