/* Naming tokens and keys: RFC 7512 URIs, through p11-kit's parser. */
#pragma once

#include "stirvault/config.h"
#include "stirvault/json.h"

#include <p11-kit/pkcs11.h>

#define KEY_NAME_PART_MAX 512

/* A part of length 0 is not matched on. */
struct key_name {
    char label[KEY_NAME_PART_MAX];
    size_t label_len;
    char id[KEY_NAME_PART_MAX];
    size_t id_len;
};

/* Reads a label, or a URI with object= or id=. */
bool names_parse_key(const char *text, struct key_name *name, struct error *error);

/* Fails if what names_parse_key ignores in a URI rules out a private key on `token`. */
bool names_check_private_key(const char *text, const CK_TOKEN_INFO *token, struct error *error);

/* A null `uri` matches every token. */
bool names_match_token(const char *uri, const CK_INFO *library, CK_SLOT_ID slot,
                       const CK_SLOT_INFO *slot_info, const CK_TOKEN_INFO *token);

/* The token's label, manufacturer, model, serial and versions, as a new object. */
json_t *names_describe_token(const CK_TOKEN_INFO *info);

/* Appends a URI that names the token by label and serial. */
void names_write_token(struct buffer *out, const char *label, const char *serial);
