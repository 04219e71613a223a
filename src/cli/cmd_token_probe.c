#include "command.h"
#include "key_life.h"
#include "output.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/isolate.h"
#include "stirvault/token.h"

#define STEPS_MAX 10 /* doublings up to CONFIG_SESSIONS_MAX, and one at the token's limit */

static json_t *probe_task(const struct token_task *task, struct error *error)
{
    return token_probe(task->token, task->config->state_dir, task->argument, error);
}

static json_t *describe_key(const struct token_probe *plan)
{
    if (plan->configured) {
        return json_pack("{soss}", "label", json_text(view_of(plan->configured->name)), "key",
                         plan->configured->half.fingerprint.text);
    }
    return json_pack("{so}", "label", json_text(view_of(plan->key ? plan->key : plan->new_label)));
}

static void print_measures(const json_t *report)
{
    json_t *token = json_pack("[O]", json_object_get(report, "token"));
    output_table(token, (const char *[]){"label", "manufacturer", "model", "firmware",
                                         "max_sessions", "login_required", NULL});
    json_decref(token);

    printf("\nECDSA mechanisms:");
    const json_t *mechanisms = json_object_get(report, "mechanisms");
    for (size_t i = 0; i < json_array_size(mechanisms); i++) {
        printf(" %s", json_string_value(json_array_get(mechanisms, i)));
    }
    printf("\nA test signature with CKM_ECDSA verifies.\n\n");
    output_table(json_object_get(report, "steps"),
                 (const char *[]){"sessions", "per_second", "p50_ms", "p99_ms", "failures", NULL});
    const char *limit = json_string_value(json_object_get(report, "session_limit"));
    if (limit) {
        printf("The token opened no more sessions: %s.\n", limit);
    }
    printf("\nSuggested setting:\n  sessions: %lld\n",
           json_integer_value(json_object_get(report, "suggested_sessions")));
}

static void print_report(const json_t *report)
{
    const json_t *life = json_object_get(report, "life");
    if (life) {
        output_members("Report", json_object_get(report, "about"));
        putchar('\n');
    }
    if (json_object_get(report, "steps")) {
        print_measures(report);
    }
    if (life) {
        putchar('\n');
        output_table(json_object_get(life, "steps"),
                     (const char *[]){"step", "ok", "needed", "detail", NULL});
        printf("\n%s\nRestarting the token is the one step that was not tried.\n",
               json_is_true(json_object_get(life, "ok"))
                   ? "The token did all that stirvault needs."
                   : "The token did NOT do all that stirvault needs.");
    }
}

/* It takes `report` over, which is null if the measuring failed with `error`. */
static json_t *add_life(json_t *report, const struct error *error, const struct token_task *task)
{
    const struct token_probe *plan = task->argument;
    json_t *life = key_life_run(task->config, task->token, plan->new_label);
    json_array_insert_new(
        json_object_get(life, "steps"), 0,
        json_pack("{ss sb sb so}", "step", "probe", "ok", report != NULL, "needed", true, "detail",
                  json_text(view_of(report ? "a test signature verifies" : error->text))));
    if (!report) {
        json_object_set_new(life, "ok", json_false());
        report = json_object();
    }
    json_object_update_new(
        report, json_pack("{s{ss ss ss so} so}", "about", "stirvault", STIRVAULT_VERSION,
                          "libraries", STIRVAULT_LIBRARIES, "time", clock_format(clock_unix()).text,
                          "module", json_text(view_of(task->token->module)), "life", life));
    return report;
}

static enum exit_status probe(const struct arguments *arguments, struct config *config)
{
    struct error error;
    char random[UUID_SIZE] = "";
    char label[64];
    uuid_generate(random);
    snprintf(label, sizeof label, "stirvault-probe-%.8s", random);
    bool is_full = command_option(arguments, "full") != NULL;
    struct token_probe plan = {.key = command_option(arguments, "key"),
                               .new_label = label,
                               .max_sessions = 64,
                               .step_ms = 500};
    const struct config_token *token = command_token(arguments, config, &error);
    if (!token ||
        !command_integer(arguments, "max-sessions", 1, CONFIG_SESSIONS_MAX, &plan.max_sessions,
                         &error) ||
        !command_integer(arguments, "step-ms", 10, 60000, &plan.step_ms, &error)) {
        return command_fail(EXIT_USAGE, &error);
    }
    struct roster *roster = plan.key || is_full ? NULL : roster_read(config, ROSTER_KEYS, &error);
    const struct credential *credential = roster ? roster_first_on(roster, token->name) : NULL;
    struct wanted_key configured;
    if (credential) {
        configured =
            command_wanted_key(credential, credential_key_on(credential, token->name, NULL));
        plan.configured = &configured;
    }
    /* A token that signs one at a time needs a turn for each session before a step can end. */
    int64_t extra_ms = STEPS_MAX * plan.step_ms + 2 * plan.max_sessions * token->timeout_ms;
    struct token_task task = {config,
                              token,
                              probe_task,
                              &plan,
                              extra_ms,
                              .action = "probe",
                              .subject = describe_key(&plan),
                              .changes_key = !plan.key && !credential};
    if (is_full || task.changes_key) {
        fprintf(stderr, "stirvault: if this is cut short, delete any key whose label starts '%s'\n",
                label);
    }
    json_t *report = isolate(&task, &error);
    json_decref(task.subject);
    roster_release(roster);
    report = is_full ? add_life(report, &error, &task) : report;
    if (!report) {
        return command_fail(EXIT_FAILED, &error);
    }
    bool ok = !json_is_false(json_object_get(json_object_get(report, "life"), "ok"));
    output_report(command_option(arguments, "json"), report, print_report);
    return ok ? EXIT_OK : EXIT_FAILED;
}

const struct command COMMAND_TOKEN_PROBE = {
    .name = "token probe",
    .summary = "Measure what a token can do, and suggest its `sessions`",
    .details =
        "It signs random bytes as fast as it can, so it competes with live calls. It uses a\n"
        "credential's key, or else a temporary one.",
    .options = {OPTION_CONFIG,
                OPTION_TOKEN,
                {"key", "LABEL", "sign with the key of this label or URI", false},
                {"full", NULL, "also take throw-away keys through their whole life, and report",
                 false},
                {"max-sessions", "N", "double the sessions up to this many (default 64)", false},
                {"step-ms", "MS", "how long to measure each step (default 500)", false},
                OPTION_JSON},
    .run_configured = probe,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS},
};
