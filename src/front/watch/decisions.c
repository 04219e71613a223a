#include "decisions.h"

#include <inttypes.h>

#define AUTO 3

void attest_counts_add(struct attest_counts *counts, const struct attestation *attestation)
{
    int asked = attestation->is_auto ? AUTO : attestation->asked - 'A';
    counts->counts[asked][attestation->level - 'A'][attestation->rule]++;
}

void attest_counts_write(const struct attest_counts *counts, const char *client, struct buffer *out)
{
    for (int asked = 0; asked <= AUTO; asked++) {
        for (int i = 0; i < 3 * ATTEST_RULE_COUNT; i++) {
            struct attestation each = {.is_auto = asked == AUTO,
                                       .asked = (char)('A' + asked),
                                       .level = (char)('A' + i % 3),
                                       .rule = (enum attest_rule)(i / 3)};
            uint64_t count = counts->counts[asked][i % 3][each.rule];
            if (count > 0) {
                buffer_printf(out,
                              "stirvault_attestations_total{client=\"%s\",asked=\"%s\","
                              "signed=\"%c\",rule=\"%s\"} %" PRIu64 "\n",
                              client, attestation_asked_word(&each), each.level,
                              attestation_rule_word(each.rule), count);
            }
        }
    }
}

void rule_counts_add(json_t *rules, const char *rule, const char *action)
{
    if (!json_object_get(rules, rule)) {
        json_object_set_new(rules, rule, json_object());
    }
    json_t *actions = json_object_get(rules, rule);
    json_object_set_new(actions, action,
                        json_integer(json_integer_value(json_object_get(actions, action)) + 1));
}

void rule_counts_write(json_t *rules, struct buffer *out)
{
    const char *rule = NULL;
    json_t *actions = NULL;
    json_object_foreach(rules, rule, actions)
    {
        const char *action = NULL;
        json_t *count = NULL;
        json_object_foreach(actions, action, count)
        {
            buffer_printf(out, "stirvault_treatments_total{rule=\"%s\",action=\"%s\"} %lld\n", rule,
                          action, json_integer_value(count));
        }
    }
}
