#include "attestation.h"

bool attestation_lacks_number(const struct client *client, const struct claims *claims)
{
    const struct number_table *numbers = client->limits.policy.numbers;
    return claims->attest && numbers && !number_table_holds(numbers, &claims->orig.tn);
}

/* 'A' is the highest. */
static void lower(struct attestation *attestation, char ceiling, enum attest_rule rule)
{
    if (ceiling > attestation->level) {
        attestation->level = ceiling;
        attestation->rule = rule;
    }
}

static bool client_allows(const struct client *client, bool unlisted, bool is_delegated,
                          const struct claims *claims, struct error *error)
{
    struct policy policy = client->limits.policy;
    policy.numbers = unlisted || is_delegated ? NULL : policy.numbers;
    return policy_allows(&policy, claims, error) &&
           (!unlisted || claims->attest >= client->access.unlisted_attest ||
            FAIL(error,
                 "the calling number is not among its numbers, and attestation %c is above its "
                 "unlisted-attest of %c",
                 claims->attest, client->access.unlisted_attest));
}

bool attestation_decide(struct attestation *attestation, const struct client *client,
                        const struct credential *credential, struct claims *claims,
                        struct error *error)
{
    bool unlisted = client && client->access.unlisted_attest && !attestation->is_delegated &&
                    attestation_lacks_number(client, claims);
    attestation->asked = attestation->level = claims->attest;
    if (claims->attest && (attestation->is_auto || (client && client->access.lowers_attest))) {
        if (attestation->is_auto) {
            attestation->rule = client ? ATTEST_CLIENT : ATTEST_CREDENTIAL;
        }
        if (client) {
            lower(attestation, client->limits.policy.max_attest, ATTEST_CLIENT);
        }
        if (unlisted) {
            lower(attestation, client->access.unlisted_attest, ATTEST_UNLISTED);
        }
        lower(attestation, credential->limits.policy.max_attest, ATTEST_CREDENTIAL);
        claims->attest = attestation->level;
    }
    if (attestation->is_delegated && attestation->level == attestation->asked) {
        attestation->rule = ATTEST_DELEGATE;
    }
    return (!client || client_allows(client, unlisted, attestation->is_delegated, claims, error) ||
            FAIL_IN(error, "client '%s'", client->name)) &&
           (policy_allows(&credential->limits.policy, claims, error) ||
            FAIL_IN(error, "credential '%s'", credential->name));
}

struct attestation_fields attestation_fields(const struct attestation *attestation)
{
    struct attestation_fields fields = {{
        {"X-Attestation", attestation_level_word(attestation->level)},
        {"X-Attestation-Asked", attestation_asked_word(attestation)},
        {"X-Attestation-Rule", attestation_rule_word(attestation->rule)},
    }};
    if (attestation->level) {
        fields.count = attestation->rule == ATTEST_AS_ASKED ? 1 : ARRAY_LEN(fields.each);
    }
    return fields;
}

const char *attestation_asked_word(const struct attestation *attestation)
{
    return attestation->is_auto ? "auto" : attestation_level_word(attestation->asked);
}

const char *attestation_level_word(char level)
{
    return level == 'A' ? "A" : level == 'B' ? "B" : "C";
}

const char *attestation_rule_word(enum attest_rule rule)
{
    static const char *const WORDS[ATTEST_RULE_COUNT] = {
        "as-asked", "max-attest", "unlisted-attest", "credential-max-attest", "accept-delegates"};
    return WORDS[rule];
}
