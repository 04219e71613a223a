/* The project's rules for JSON, on top of Jansson. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

#include <jansson.h>

#define JSON_DEPTH_MAX 32

/* Parses untrusted text that must be one object, with no duplicate key and no deeper than
 * JSON_DEPTH_MAX. The caller owns the result. The error never quotes the text. */
json_t *json_parse_object(struct view text, struct error *error);

/* A string from any bytes: what is not UTF-8 becomes U+FFFD. */
json_t *json_text(struct view bytes);

/* A string's bytes; the absent view for null and for every other type. */
struct view json_view(const json_t *value);
/* The same of an object's member. */
struct view json_member(const json_t *object, const char *name);
/* An object's integer member; 0 if it has none. */
int64_t json_number_member(const json_t *object, const char *name);

/* Appends the canonical form (RFC 8225 section 9): keys in order, no white space. A null `value`,
 * as from a failed json_pack, fails the buffer. */
void json_write(struct buffer *out, const json_t *value);
/* Appends any bytes as one string, as json_text reads them. */
void json_write_text(struct buffer *out, struct view bytes);

/* The value if `ok`; otherwise it is released, and the result is null. */
json_t *json_keep_if(bool ok, json_t *value);

/* Whether an array has this string. */
bool json_has_text(const json_t *array, const char *text);

/* A new string of the bytes in base64url. */
json_t *json_base64url(struct view bytes);
