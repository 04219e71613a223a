#include "command.h"
#include "output.h"
#include "problems.h"
#include "seal_keys.h"

#include "stirvault/audit_state.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

static void print_verdict(const json_t *report)
{
    struct view verdict = json_member(report, "verdict");
    long long unsealed = json_number_member(report, "unsealed");
    if (view_is(verdict, "damaged")) {
        printf("The audit log is NOT whole: it is damaged.\n");
    } else if (view_is(verdict, "cannot-tell")) {
        printf(
            "Cannot tell whether the audit log is whole: no damage shows, but it is not proved.\n");
    } else if (view_is(verdict, "acknowledged")) {
        printf("The audit log has damage that has been acknowledged, and no other. Unsealed "
               "records: %lld.\n",
               unsealed);
    } else if (unsealed > 0) {
        printf(
            "The audit log is whole as far as it is sealed. Its unsealed tail has %lld record%s, "
            "which only hashes protect.\n",
            unsealed, unsealed == 1 ? "" : "s");
    } else {
        printf("The audit log is whole, and sealed to its end.\n");
    }
}

static void print_report(const json_t *report)
{
    output_table(
        json_object_get(report, "chains"),
        (const char *[]){"chain", "records", "signatures", "sealed_through", "unsealed", NULL});
    putchar('\n');
    const json_t *notes = json_object_get(report, "notes");
    for (size_t i = 0; i < json_array_size(notes); i++) {
        printf("note     ");
        output_text(stdout, json_view(json_array_get(notes, i)));
        putchar('\n');
    }
    problems_print(json_object_get(report, "acknowledged"));
    problems_print(json_object_get(report, "problems"));
    print_verdict(report);
}

/* A copy may be older than the notes in state-dir, which then give only keys. */
static bool adapt(const struct arguments *arguments, const struct config *config,
                  struct audit_inquiry *inquiry, struct error *error)
{
    const char *directory = command_option(arguments, "dir");
    const char *sealers = command_option(arguments, "sealers");
    if (directory) {
        inquiry->directory = directory;
        inquiry->sealers_are_its_own = sealers != NULL;
        inquiry->sealers_dir = config->tokens_count > 0 ? inquiry->sealers_dir : NULL;
    }
    inquiry->sealers_dir = sealers ? sealers : inquiry->sealers_dir;
    inquiry->service_log = command_option(arguments, "service-log");
    bool has_sealers = !inquiry->sealers_dir || access(inquiry->sealers_dir, R_OK | X_OK) == 0 ||
                       (!sealers && (directory || errno == ENOENT));
    return (has_sealers ||
            FAIL(error, "cannot read %s: %s", inquiry->sealers_dir, strerror(errno))) &&
           command_integer(arguments, "max-unsealed", 0, INT64_MAX, &inquiry->max_unsealed, error);
}

static enum exit_status verify(const struct arguments *arguments, struct config *config)
{
    struct seal_keys keys = {0};
    struct error error;
    struct state_path sealers = audit_state_path(&config->audit, AUDIT_SEALERS);
    bool prepared = seal_keys_gather(&keys, config, command_option(arguments, "key"), &error);
    struct audit_inquiry inquiry = seal_keys_inquiry(&keys, config, sealers.text);
    prepared = prepared && adapt(arguments, config, &inquiry, &error);
    json_t *report = prepared ? audit_verify(&inquiry, &error) : NULL;
    seal_keys_free(&keys);
    if (!report) {
        return command_fail(prepared ? EXIT_FAILED : EXIT_USAGE, &error);
    }
    bool ok = json_is_true(json_object_get(report, "ok"));
    output_report(command_option(arguments, "json"), report, print_report);
    return ok ? EXIT_OK : EXIT_FAILED;
}

const struct command COMMAND_AUDIT_VERIFY = {
    .name = "audit verify",
    .summary = "Prove the audit log whole",
    .details =
        "It needs no token and no PIN. The seal keys come from the configuration, the state and\n"
        "--key, never from the log. With --dir and --key it needs no configuration. It exits 1\n"
        "if the log is damaged, and if it cannot tell.",
    .options = {OPTION_CONFIG,
                OPTION_AUDIT_DIR,
                {"key", "FILE", "more seal keys: PEM certificates or public keys", false},
                {"sealers", "DIR", "the notes of which key sealed what, copied with the log",
                 false},
                {"service-log", "FILE", "hold the log against the seals logged there", false},
                {"max-unsealed", "N", "fail if more than N records have no seal", false},
                OPTION_JSON},
    .run_configured = verify,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS, .files = CONFIG_TOKENS | CONFIG_AUDIT},
};
