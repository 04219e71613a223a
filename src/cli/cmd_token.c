#include "command.h"
#include "output.h"

#include "stirvault/isolate.h"
#include "stirvault/token.h"

#define MODULE_SETUP_TIMEOUT_MS 4000

static json_t *list_task(const struct token_task *task, struct error *error)
{
    return token_list(task->token, error);
}

static enum exit_status list_tokens(const struct arguments *arguments,
                                    const struct config_token *tokens, size_t count)
{
    enum exit_status status = EXIT_OK;
    json_t *rows = json_array();
    for (const struct config_token *token = tokens; token < tokens + count; token++) {
        struct error error;
        json_t *found = isolate(&(struct token_task){.token = token, .run = list_task}, &error);
        for (size_t i = 0; token->name && i < json_array_size(found); i++) {
            json_object_set_new(json_array_get(found, i), "name", json_string(token->name));
        }
        json_array_extend(rows, found);
        status = found ? status : command_fail(EXIT_FAILED, &error);
        json_decref(found);
    }
    if (command_option(arguments, "json")) {
        output_json(json_pack("{sO}", "tokens", rows));
    } else if (json_array_size(rows) > 0) {
        output_table(rows, (const char *[]){"name", "label", "manufacturer", "model", "serial",
                                            "uri", NULL});
    } else if (status == EXIT_OK) {
        puts("No tokens.");
    }
    json_decref(rows);
    return status;
}

static enum exit_status run_list(const struct arguments *arguments, struct config *config)
{
    struct config_token token = {.module = command_option(arguments, "module"),
                                 .setup_timeout_ms = MODULE_SETUP_TIMEOUT_MS};
    if (token.module && command_option(arguments, "config")) {
        return command_fail(EXIT_USAGE, &(struct error){"give -c or --module, not both"});
    }
    return token.module ? list_tokens(arguments, &token, 1)
                        : list_tokens(arguments, config->tokens, config->tokens_count);
}

const struct command COMMAND_TOKEN_LIST = {
    .name = "token list",
    .summary = "List the configured tokens, or all of a module's",
    .details = "It needs no PIN.",
    .options = {OPTION_CONFIG,
                {"module", "PATH", "list this PKCS#11 module, with no configuration", false},
                OPTION_JSON},
    .run_configured = run_list,
    .needs = {CONFIG_TOKENS},
};

static enum exit_status retry(const struct arguments *arguments, struct config *config)
{
    struct error error;
    const struct config_token *token = command_token(arguments, config, &error);
    if (!token) {
        return command_fail(EXIT_USAGE, &error);
    }
    bool final_try = command_option(arguments, "final-try") != NULL;
    bool held = false;
    if (!token_allow_retry(token, config->state_dir, final_try, &held, &error)) {
        return command_fail(EXIT_FAILED, &error);
    }
    isolate_record(config, "pin-retry-allowed",
                   json_pack("{sssb}", "token", token->name, "final_try", final_try));
    if (held || final_try) {
        printf("The PIN of token '%s' will be tried once more%s.\n", token->name,
               final_try ? ", even if that is the token's final try" : "");
    } else {
        printf("The PIN of token '%s' was not being held back.\n", token->name);
    }
    return EXIT_OK;
}

const struct command COMMAND_TOKEN_RETRY = {
    .name = "token retry",
    .summary = "Allow one more try of a PIN that the token rejected",
    .details =
        "A running server makes that try within a second. A changed PIN needs no such leave.",
    .options = {OPTION_CONFIG,
                OPTION_TOKEN,
                {"final-try", NULL, "allow it even if a wrong PIN would lock the token", false}},
    .run_configured = retry,
    .needs = {CONFIG_TOKENS},
};
