/* Names of tokens and keys, as only commands need them. */
#pragma once

#include "objects.h"

/* Fails if what names_parse_key ignores in a URI rules out a private key on `token`. */
bool names_check_private_key(const char *text, const CK_TOKEN_INFO *token, struct error *error);

/* The token's label, manufacturer, model, serial and versions, as a new object. */
json_t *names_describe_token(const CK_TOKEN_INFO *info);

/* A URI that names the token by label and serial, as a new string. */
json_t *names_token_uri(const CK_TOKEN_INFO *token);

/* A new {"label", "id"}. */
json_t *names_describe_object(const struct object *object);
/* The same with "name" and "uri", as token.h has them. `objects` must have the key's namesakes. */
json_t *names_describe_key(const struct objects *objects, const struct object *key);
