#include "command.h"
#include "output.h"
#include "problems.h"
#include "seal_keys.h"

#include "stirvault/audit_state.h"
#include "stirvault/warehouse_reader.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

static void print_verdict(const json_t *report)
{
    struct view verdict = json_member(report, "verdict");
    long long unsealed = json_number_member(report, "unsealed");
    if (view_is(verdict, "damaged")) {
        printf("The audit log%s is NOT whole: it is damaged.\n",
               json_object_get(report, "copy") ? " or its copy" : "");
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
    const json_t *copy = json_object_get(report, "copy");
    if (copy) {
        printf(json_is_true(json_object_get(copy, "alone"))
                   ? "Only the warehouse's copy of %s was read, and no log on disk.\n"
                   : "The log was held against the warehouse's copy of %s.\n",
               json_member(copy, "node").ptr);
    }
    print_verdict(report);
}

/* Without --dir, --node asks for the copy alone; so does a log that is gone. The notes in state-dir
 * say nothing of another node. */
static bool choose_source(const struct arguments *arguments, const struct config *config,
                          struct audit_inquiry *inquiry, struct error *error)
{
    const char *node = command_option(arguments, "node");
    if (!command_option(arguments, "warehouse")) {
        return !node || FAIL(error, "--node needs --warehouse");
    }
    if (!command_option(arguments, "dir") && (node || audit_is_absent(inquiry->directory))) {
        inquiry->directory = NULL;
    }
    if (node && !view_is(view_of(config->audit.warehouse.node), node)) {
        inquiry->sealers_dir = NULL;
        inquiry->sealers_are_its_own = command_option(arguments, "sealers") != NULL;
    }
    return true;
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

/* The copy's end is fixed first, so that the log must hold all of it. */
static json_t *verify_with_copy(struct warehouse *warehouse, const char *node,
                                struct audit_inquiry inquiry, struct error *error)
{
    struct audit_copy *copy = warehouse_copy_open(warehouse, node, error);
    inquiry.copy = copy;
    json_t *report = copy ? audit_verify(&inquiry, error) : NULL;
    warehouse_copy_close(copy);
    return report;
}

static enum exit_status verify(const struct arguments *arguments, struct config *config)
{
    struct seal_keys keys = {0};
    struct error error;
    struct state_path sealers = audit_state_path(&config->audit, AUDIT_SEALERS);
    bool prepared = seal_keys_gather(&keys, config, command_option(arguments, "key"), &error);
    struct audit_inquiry inquiry = seal_keys_inquiry(&keys, config, sealers.text);
    const char *node = command_option(arguments, "node");
    struct warehouse *warehouse = NULL;
    prepared = prepared && choose_source(arguments, config, &inquiry, &error) &&
               adapt(arguments, config, &inquiry, &error) &&
               (!command_option(arguments, "warehouse") ||
                (warehouse = warehouse_open(&config->audit.warehouse, &error)));
    json_t *report = NULL;
    if (prepared) {
        report = warehouse ? verify_with_copy(warehouse, node ? node : config->audit.warehouse.node,
                                              inquiry, &error)
                           : audit_verify(&inquiry, &error);
    }
    warehouse_close(warehouse);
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
                {"warehouse", NULL, "hold the log against its copy in audit.warehouse", false},
                {"node", "NAME", "with --warehouse: prove this node's log from its copy", false},
                {"key", "FILE", "more seal keys: PEM certificates or public keys", false},
                {"sealers", "DIR", "the notes of which key sealed what, copied with the log",
                 false},
                {"service-log", "FILE", "hold the log against the seals logged there", false},
                {"max-unsealed", "N", "fail if more than N records have no seal", false},
                OPTION_JSON},
    .run_configured = verify,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS, .files = CONFIG_TOKENS | CONFIG_AUDIT},
};
