/* Every setting, with its default and its bounds. */
#pragma once

#include "values.h"

/* Each table defines OWNER as the structure that it fills. */
#define ONE(name, member) .key = (name), .offset = offsetof(OWNER, member)
#define ITEMS(name, member)                                             \
    ONE(name, member), .count_offset = offsetof(OWNER, member##_count), \
                       .item_size = sizeof(*((OWNER *)NULL)->member)
#define LIST(name, member) ITEMS(name, member), .shape = SHAPE_LIST
#define INTEGER(low, high) .read = value_integer, .min = (low), .max = (high)

/* schema.c; it reads into a struct config. */
extern const struct section CONFIG_SCHEMA;
/* schema_signing.c */
extern const struct section TOKEN_SECTION;
extern const struct section CREDENTIAL_SECTION;
/* schema_verification.c */
extern const struct section TRUST_SECTION;
extern const struct section FETCH_SECTION;
extern const struct section VERIFY_SECTION;
