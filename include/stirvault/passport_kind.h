/* A type of PASSporT, as all other code sees it. Each is one file, src/stir/passport_NAME.c, that
 * owns its reading, writing, checking and describing. docs/reference/extensions.md shows how to add
 * one. */
#pragma once

#include "stirvault/call.h"
#include "stirvault/verdict.h"

enum passport_type {
    PASSPORT_SHAKEN, /* RFC 8588 */
    PASSPORT_BASE,   /* RFC 8225 */
    PASSPORT_DIV,    /* RFC 8946 */
    PASSPORT_RPH,    /* RFC 8443 and RFC 9027 */
    PASSPORT_RCD,    /* RFC 9795 */
    PASSPORT_TYPE_COUNT,
};

struct claim;
struct claims;

/* Which member of a JSON object, or which header field, is wrong, and how. */
struct member_fault {
    const char *name;
    bool missing;
    struct error detail;
};

/* A SIP header field that only one type cares about. */
struct call_field {
    const char *name;
    /* Leaves what it learns with call_note. The value is absent if it was too long to read. False
     * without memory. */
    bool (*read)(struct call *call, struct view value);
};

/* A call's PASSporTs of one type, once they are judged. */
struct tally {
    size_t count;
    const struct claims *passed[CALL_IDENTITIES_MAX];
    size_t passed_count;
    bool is_unjudged; /* our own trust is out of date */
};

/* A verdict of one type's own on the whole call, which goes beside the verstat. */
struct summary {
    const char *name_in_answers;
    const char *name_in_records;
    /* A constant; null if the call gives no occasion for one. */
    const char *(*conclude)(const struct call *call, const struct tally *tally);
};

enum audience {
    FOR_RESULT, /* of a PASSporT that passed, in a SIP answer */
    FOR_RECORD_OF_PASS,
    FOR_RECORD_OF_FAILURE, /* the claims could be read, and are unproven */
};

#define KIND_CLAIMS_MAX 10
#define KIND_FIELDS_MAX 2

/* All but the name and the claims may be left out. */
struct passport_kind {
    const char *name;
    const char *title; /* in a sentence, where that is not its name */
    const char *ppt;
    /* Up to a null, and sorted by name: they are read and written in this order. */
    const struct claim *claims[KIND_CLAIMS_MAX + 1];
    struct call_field fields[KIND_FIELDS_MAX + 1];

    bool vouches_for_caller; /* so it can give a verstat, and makes a call a signed one */
    bool needs_spc;          /* listed numbers are no authority for it */
    bool may_be_delegated;   /* a delegate certificate (RFC 9060) may sign it */
    bool has_compact_form;
    /* It is nothing but content (passport_content.h): it anchors no diversion, has no say in who
     * the caller is, and matches no treatment rule. */
    bool is_supplement;
    /* Where `verify` has a list of those who may sign it: what they do, and the list's name. */
    const char *privilege;
    const char *signers_setting;
    bool needs_privileged_links; /* only those who may sign it may divert it */

    /* Adds what it claims of a SIP request that is to be signed, beyond the parties and the time.
     */
    bool (*claim_call)(const struct call *call, json_t *claims, struct member_fault *fault);
    /* Whether received claims agree with the signalling in what the type adds. */
    bool (*check)(const struct claims *claims, const struct call *call, struct verdict *verdict);
    /* Adds members to an object. False without memory. */
    bool (*describe)(const struct claims *claims, enum audience audience, json_t *object);
    struct summary summary;
};

const struct passport_kind *passport_kind(enum passport_type type);
const char *passport_type_title(enum passport_type type);

/* By a name that a user gives, where "none" is "base" too. The error lists the names. */
bool passport_type_find(struct view name, enum passport_type *type, struct error *error);
/* By a received "ppt", which is absent for the base type. */
bool passport_type_of_ppt(struct view ppt, enum passport_type *type);

/* Null unless a type reads the header field of that name. */
const struct call_field *passport_find_field(struct view name);
