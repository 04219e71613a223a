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

/* The limits that clients and credentials share, for an OWNER with a `policy`. */
#define POLICY_SETTINGS(attest)                                                                 \
    {ONE("max-attest", policy.max_attest), .read = value_attest, .fallback = (attest)},         \
        {ONE("numbers", policy.numbers), .shape = SHAPE_LIST, .collector = &NUMBERS_COLLECTOR}, \
        {ONE("numbers-file", policy.numbers), .read = value_numbers_file},                      \
    {                                                                                           \
        LIST("types", policy.types), .read = value_type                                         \
    }

/* schema.c; it reads into a struct config. */
extern const struct section CONFIG_SCHEMA;
/* schema_signing.c */
extern const struct section TOKEN_SECTION;
extern const struct section CREDENTIAL_SECTION;
extern const struct section AUDIT_SECTION;
/* Moves all credentials' keys into the snapshot's one array, once the entries have digests. */
bool signing_gather_keys(struct reader *reader);
/* schema_managed.c */
extern const struct section MANAGED_SECTION;
/* Replaces the credential's keys with the store's, if it has any. */
bool managed_read_keys(struct reader *reader, struct config_credential *credential);
/* schema_verification.c */
extern const struct section TRUST_SECTION;
extern const struct section FETCH_SECTION;
extern const struct section VERIFY_SECTION;
extern const struct section SIP_SECTION;
/* schema_clients.c */
extern const struct section CLIENT_SECTION;
extern const struct collector NUMBERS_COLLECTOR; /* struct number_table *, to be closed */
scalar_reader value_numbers_file;                /* likewise */
scalar_reader value_attest;                      /* char */
scalar_reader value_type;                        /* enum passport_type */
