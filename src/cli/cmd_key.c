#include "command.h"
#include "output.h"

#include "stirvault/custody.h"

#include <ctype.h>

/* A name is shown only where it is not the label. */
static void print_keys(json_t *rows)
{
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *key = json_array_get(rows, i);
        if (json_equal(json_object_get(key, "name"), json_object_get(key, "label"))) {
            json_object_del(key, "name");
        }
    }
    static const char *const RARE[] = {"name", "problem"};
    const char *columns[] = {"token", "label", "type", "id", NULL, NULL, NULL};
    for (size_t rare = 0, count = 4; rare < ARRAY_LEN(RARE); rare++) {
        for (size_t i = 0; i < json_array_size(rows); i++) {
            columns[count] =
                json_object_get(json_array_get(rows, i), RARE[rare]) ? RARE[rare] : columns[count];
        }
        count += columns[count] != NULL;
    }
    output_table(rows, columns);
}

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
        print_keys(rows);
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

static void print_new_key(const json_t *key)
{
    printf("Made the P-256 key '");
    output_text(stdout, json_member(key, "name"));
    printf("' inside token '%s', with id %s.\n", json_member(key, "token").ptr,
           json_member(key, "id").len > 0 ? json_member(key, "id").ptr : "(none)");
    const json_t *unset = json_object_get(key, "unset");
    for (size_t i = 0; i < json_array_size(unset); i++) {
        char name[32] = "";
        struct view lower = json_view(json_array_get(unset, i));
        for (size_t j = 0; j < lower.len && j + 1 < sizeof name; j++) {
            name[j] = (char)toupper((unsigned char)lower.ptr[j]);
        }
        printf("The token would not set, or does not show, %s=%s (CKA_%s).\n", lower.ptr,
               view_is(lower, "private") ? "true" : "false", name);
    }
    fputs(json_member(key, "public_key").ptr, stdout);
}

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
    output_report(command_option(arguments, "json"), key, print_new_key);
    return EXIT_OK;
}

const struct command COMMAND_KEY_GENERATE = {
    .name = "key generate",
    .summary = "Make a P-256 key inside a token",
    .details =
        "The key is sensitive and not extractable. As far as the token allows, it is private and\n"
        "can only sign. Its public half is printed.",
    .options = {OPTION_CONFIG,
                OPTION_TOKEN,
                {"label", "LABEL", "the key's label, which must not be in use", true},
                OPTION_JSON},
    .run_configured = generate,
    .needs = {CONFIG_TOKENS},
};
