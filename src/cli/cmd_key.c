#include "command.h"
#include "output.h"

#include "stirvault/custody.h"

static enum exit_status list(const struct arguments *arguments, struct config *config)
{
    struct error error;
    const struct config_token *only = command_token(arguments, config, &error);
    if (!only && command_option(arguments, "token")) {
        return command_fail(EXIT_USAGE, &error);
    }
    enum exit_status status = EXIT_OK;
    json_t *rows = json_array();
    for (size_t i = 0; i < config->tokens_count; i++) {
        const struct config_token *token = &config->tokens[i];
        if (only && token != only) {
            continue;
        }
        json_t *keys = custody_list(&(struct custody){config, token}, &error);
        for (size_t j = 0; j < json_array_size(keys); j++) {
            json_object_set_new(json_array_get(keys, j), "token", json_string(token->name));
        }
        json_array_extend(rows, keys);
        status = keys ? status : command_fail(EXIT_FAILED, &error);
        json_decref(keys);
    }
    if (command_option(arguments, "json")) {
        output_json(json_pack("{sO}", "keys", rows));
    } else if (json_array_size(rows) > 0) {
        output_table(rows, (const char *[]){"token", "label", "type", "id", NULL});
    } else if (status == EXIT_OK) {
        puts("No private keys.");
    }
    json_decref(rows);
    return status;
}

const struct command COMMAND_KEY_LIST = {
    .name = "key list",
    .summary = "List the private keys on the configured tokens",
    .options = {OPTION_CONFIG, {"token", "NAME", "only this token", false}, OPTION_JSON},
    .run_configured = list,
    .needs = {CONFIG_TOKENS},
};

static enum exit_status generate(const struct arguments *arguments, struct config *config)
{
    struct error error;
    const struct config_token *token = command_token(arguments, config, &error);
    if (!token) {
        return command_fail(EXIT_USAGE, &error);
    }
    const char *label = command_option(arguments, "label");
    json_t *key = custody_generate(&(struct custody){config, token, label}, &error);
    if (!key) {
        return command_fail(EXIT_FAILED, &error);
    }
    json_object_set_new(key, "token", json_string(token->name));
    if (command_option(arguments, "json")) {
        output_json(key);
        return EXIT_OK;
    }
    printf("Made the P-256 key '");
    output_text(stdout, view_of(label));
    printf("' inside token '%s', with id %s.\n%s", token->name,
           json_string_value(json_object_get(key, "id")),
           json_string_value(json_object_get(key, "public_key")));
    json_decref(key);
    return EXIT_OK;
}

const struct command COMMAND_KEY_GENERATE = {
    .name = "key generate",
    .summary = "Make a P-256 key inside a token",
    .details =
        "The key is sensitive, not extractable, and can only sign. Its public half is printed.",
    .options = {OPTION_CONFIG,
                OPTION_TOKEN,
                {"label", "LABEL", "the key's label, which must not be in use", true},
                OPTION_JSON},
    .run_configured = generate,
    .needs = {CONFIG_TOKENS},
};
