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
#define WORD(choices) .read = value_word, .words = (choices)
#define DIALECT WORD("atis|3gpp"), .min = DIALECT_ATIS
#define MARKS WORD("none|p-headers|3gpp|suffix"), .min = MARKS_NONE
#define FILE_OF(reader) .read = (reader), .names_file = true

/* What clients and credentials share, for an OWNER with `limits`. Its section ends by calling
 * limits_finish. */
#define LIMITS_SETTINGS(attest)                                                                \
    {ONE("max-attest", limits.policy.max_attest), .read = value_attest, .fallback = (attest)}, \
        {ONE("numbers", limits.policy.numbers), .shape = SHAPE_LIST,                           \
         .collector = &NUMBERS_COLLECTOR},                                                     \
        {ONE("numbers-file", limits.numbers_file), .read = value_path},                        \
    {                                                                                          \
        ONE("types", limits.policy.types), .shape = SHAPE_LIST, .collector = &TYPES_COLLECTOR  \
    }

/* schema.c; it reads into a struct config. */
extern const struct section CONFIG_SCHEMA;
/* schema_numbers.c */
extern const struct section NUMBERS_SECTION;
extern const struct section DIAL_PLAN_SECTION;
/* schema_signing.c */
extern const struct section TOKEN_SECTION;
extern const struct section CREDENTIAL_SECTION;
extern const struct section AUDIT_SECTION;
/* schema_brands.c */
extern const struct section BRAND_SECTION;
bool brands_finish(struct reader *reader, struct brands *brands);
/* schema_warehouse.c */
extern const struct section WAREHOUSE_SECTION;
/* schema_managed.c */
extern const struct section MANAGED_SECTION;
/* schema_verification.c */
extern const struct section TRUST_SECTION;
extern const struct section FETCH_SECTION;
extern const struct section VERIFY_SECTION;
extern const struct section SIP_SECTION;
/* schema_treatment.c */
extern const struct section TREATMENT_SECTION;
extern const struct section DNO_SECTION;
/* schema_replay.c */
extern const struct section REPLAY_SECTION;
/* schema_redirect.c */
extern const struct section LISTENER_SECTION;
extern const struct section REDIRECT_FORM_SECTION;
/* schema_clients.c */
extern const struct section CLIENT_SECTION;
extern const struct collector NUMBERS_COLLECTOR; /* struct number_table * */
extern const struct collector TYPES_COLLECTOR;   /* unsigned */
scalar_reader value_attest;                      /* char */
void limits_finish(struct reader *reader, struct config_limits *limits, unsigned default_types);
