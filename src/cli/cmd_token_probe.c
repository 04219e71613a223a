#include "command.h"
#include "output.h"

#include "stirvault/isolate.h"
#include "stirvault/token.h"

#define STEPS_MAX 10 /* doublings up to CONFIG_SESSIONS_MAX, and one at the token's limit */

static json_t *probe_task(const struct token_task *task, struct error *error)
{
    return token_probe(task->token, task->config->state_dir, task->argument, error);
}

/* Null for a temporary one. */
static json_t *describe_key(const struct token_probe *plan)
{
    if (plan->configured) {
        return json_pack("{soss}", "label", json_text(view_of(plan->configured->name)), "key",
                         plan->configured->half.fingerprint.text);
    }
    return plan->key ? json_pack("{so}", "label", json_text(view_of(plan->key))) : NULL;
}

static void print_report(const json_t *report)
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

static enum exit_status probe(const struct arguments *arguments, struct config *config)
{
    struct error error;
    struct token_probe plan = {
        .key = command_option(arguments, "key"), .max_sessions = 64, .step_ms = 500};
    const struct config_token *token = command_token(arguments, config, &error);
    if (!token ||
        !command_integer(arguments, "max-sessions", 1, CONFIG_SESSIONS_MAX, &plan.max_sessions,
                         &error) ||
        !command_integer(arguments, "step-ms", 10, 60000, &plan.step_ms, &error)) {
        return command_fail(EXIT_USAGE, &error);
    }
    struct roster *roster = plan.key ? NULL : roster_read(config, ROSTER_KEYS, &error);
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
                              .subject = describe_key(&plan)};
    json_t *report = isolate(&task, &error);
    json_decref(task.subject);
    roster_release(roster);
    if (!report) {
        return command_fail(EXIT_FAILED, &error);
    }
    output_report(command_option(arguments, "json"), report, print_report);
    return EXIT_OK;
}

const struct command COMMAND_TOKEN_PROBE = {
    .name = "token probe",
    .summary = "Measure what a token can do, and suggest its `sessions`",
    .details =
        "It signs random bytes as fast as it can, so it competes with live calls. It uses a\n"
        "credential's key, or else a temporary one.",
    .options = {OPTION_CONFIG,
                OPTION_TOKEN,
                {"key", "LABEL", "sign with this key", false},
                {"max-sessions", "N", "double the sessions up to this many (default 64)", false},
                {"step-ms", "MS", "how long to measure each step (default 500)", false},
                OPTION_JSON},
    .run_configured = probe,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS},
};
