/* Names of tokens and keys, as only commands need them. */
#pragma once

#include "module/names.h"

/* Fails if what names_parse_key ignores in a URI rules out a private key on `token`. */
bool names_check_private_key(const char *text, const CK_TOKEN_INFO *token, struct error *error);

/* The token's label, manufacturer, model, serial and versions, as a new object. */
json_t *names_describe_token(const CK_TOKEN_INFO *info);

/* Appends a URI that names the token by label and serial. */
void names_write_token(struct buffer *out, const char *label, const char *serial);
