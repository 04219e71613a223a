/* Naming tokens and keys: RFC 7512 URIs, through p11-kit's parser. */
#pragma once

#include "stirvault/token_access.h"

#include <p11-kit/pkcs11.h>
#include <p11-kit/uri.h>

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

/* The caller frees it with p11_kit_uri_free. */
P11KitUri *names_parse_uri(const char *text, P11KitUriType type, struct error *error);
/* Absent if the URI does not give it. */
struct view names_attribute(P11KitUri *uri, CK_ATTRIBUTE_TYPE type);

/* Checks the syntax of a token's URI. */
bool names_check_token(const struct config_token *token, struct error *error);

/* A null `uri` matches every token. */
bool names_match_token(const char *uri, const CK_INFO *library, CK_SLOT_ID slot,
                       const CK_SLOT_INFO *slot_info, const CK_TOKEN_INFO *token);
