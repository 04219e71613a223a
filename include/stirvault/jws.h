/* The compact serialisation of a JSON Web Signature (RFC 7515). */
#pragma once

#include "stirvault/json.h"

/* Views into a token, still encoded. */
struct jws {
    struct view header;
    struct view payload;
    struct view signature;
    struct view signing_input; /* header "." payload, exactly as received */
};

/* False unless the token has exactly three parts; any of them may be empty. */
bool jws_split(struct view token, struct jws *jws);

/* Decodes a header or payload into an object that the caller owns. */
json_t *jws_decode_part(struct view part, struct error *error);

/* Appends the canonical JSON of `value`, encoded. */
void jws_write_part(struct buffer *out, const json_t *value);
