/* Whether a call may be signed for a client, and at which level. */
#pragma once

#include "stirvault/roster.h"

/* What gave the level. */
enum attest_rule {
    ATTEST_AS_ASKED,
    ATTEST_CLIENT,
    ATTEST_UNLISTED,
    ATTEST_CREDENTIAL,
    ATTEST_DELEGATE,
    ATTEST_RULE_COUNT,
};

/* Starts zeroed. The levels stay 0 for a type of PASSporT that has none. */
struct attestation {
    bool is_auto;      /* set by the caller, with A in the claims */
    bool is_delegated; /* likewise: a delegate has proved a number that the client lacks */
    char asked;
    char level;
    enum attest_rule rule;
};

/* Whether the claims have a level, and a caller outside the client's numbers. */
bool attestation_lacks_number(const struct client *client, const struct claims *claims);

/* Lowers the claims' level where that was asked for or is allowed, and holds them to the limits of
 * the client, which may be null, and of the credential. The error names the rule. */
bool attestation_decide(struct attestation *attestation, const struct client *client,
                        const struct credential *credential, struct claims *claims,
                        struct error *error);

/* The header fields that tell the asker of the decision, on any transport. */
struct attestation_fields {
    struct {
        const char *name;
        const char *value;
    } each[3];
    size_t count; /* 0 for a type of PASSporT that has no level */
};

struct attestation_fields attestation_fields(const struct attestation *attestation);

/* As answers, audit records and metrics give them: "A", "B", "C" or "auto"; and a setting's name.
 */
const char *attestation_asked_word(const struct attestation *attestation);
const char *attestation_level_word(char level);
const char *attestation_rule_word(enum attest_rule rule);
