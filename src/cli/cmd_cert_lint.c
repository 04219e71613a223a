#include "command.h"
#include "output.h"

#include "stirvault/lint.h"

static void print_report(const json_t *report)
{
    const json_t *certificates = json_object_get(report, "certificates");
    for (size_t i = 0; i < json_array_size(certificates); i++) {
        const json_t *certificate = json_array_get(certificates, i);
        const json_t *rules = json_object_get(certificate, "rules");
        printf("%s: %s\n", json_member(certificate, "role").ptr,
               json_member(certificate, "subject").ptr);
        for (size_t j = 0; j < json_array_size(rules); j++) {
            const json_t *rule = json_array_get(rules, j);
            bool ok = json_is_true(json_object_get(rule, "ok"));
            printf("  %-6s %-23s %s%s\n", ok ? "ok" : "BROKEN", json_member(rule, "rule").ptr,
                   ok ? "" : "the rule is that ", json_member(rule, "text").ptr);
        }
    }
}

static enum exit_status run(const struct arguments *arguments)
{
    struct error error;
    certificate_list *list = command_read_certificates(arguments->operand, &error);
    if (!list) {
        return command_fail(EXIT_USAGE, &error);
    }
    bool ok = true;
    json_t *certificates = json_array();
    for (int i = 0; i < sk_X509_num(list); i++) {
        json_t *report = lint_certificate(list, sk_X509_value(list, i));
        const json_t *rules = json_object_get(report, "rules");
        for (size_t j = 0; j < json_array_size(rules); j++) {
            ok &= json_is_true(json_object_get(json_array_get(rules, j), "ok"));
        }
        json_array_append_new(certificates, report);
    }
    certificates_free(list);
    output_report(command_option(arguments, "json"),
                  json_pack("{sbso}", "ok", ok, "certificates", certificates), print_report);
    return ok ? EXIT_OK : EXIT_FAILED;
}

const struct command COMMAND_CERT_LINT = {
    .name = "cert lint",
    .operand = "CHAIN",
    .summary = "Hold certificates against the ATIS-1000080 profile, rule by rule",
    .details = "A chain that delegates numbers is held against RFC 9060 where the two differ.\n"
               "It exits 1 if any rule is broken. Verifiers ask for much less; see 'cert verify'.",
    .options = {OPTION_JSON},
    .run = run,
};
