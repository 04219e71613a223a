#include "command.h"

#include "output.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define FIRST_LONG_OPTION 256

static int find_option(const struct command *command, const char *name)
{
    for (int i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++) {
        if (strcmp(command->options[i].name, name) == 0) {
            return i;
        }
    }
    return -1;
}

static void print_help(const struct command *command)
{
    printf("Usage: stirvault %s [OPTION]...%s%s\n\n%s.\n", command->name,
           command->operand ? " " : "", command->operand ? command->operand : "", command->summary);
    if (command->details) {
        printf("%s\n", command->details);
    }
    printf("\nOptions:\n");
    for (size_t i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++) {
        const struct command_option *option = &command->options[i];
        char form[64];
        snprintf(form, sizeof form, "%s--%s %s", strcmp(option->name, "config") ? "    " : "-c, ",
                 option->name, option->value_name ? option->value_name : "");
        printf("  %-26s %s%s\n", form, option->help, option->required ? " (required)" : "");
    }
    printf("  %-26s %s\n", "-h, --help", "show this help");
}

static bool take_option(struct arguments *arguments, int code, const char *word,
                        struct error *error)
{
    const struct command *command = arguments->command;
    int index = code == 'c' ? find_option(command, "config") : code - FIRST_LONG_OPTION;
    if (index < 0) {
        return FAIL(error, code == ':' ? "%s needs a value" : "unknown option %s",
                    code == 'c' ? "-c" : word);
    }
    const struct command_option *option = &command->options[index];
    if (arguments->values[index]) {
        return FAIL(error, "--%s is given twice", option->name);
    }
    if (option->value_name && !optarg[0]) {
        return FAIL(error, "--%s needs a value", option->name);
    }
    arguments->values[index] = option->value_name ? optarg : "";
    return true;
}

static bool take_operand(struct arguments *arguments, int count, char **words, struct error *error)
{
    const struct command *command = arguments->command;
    for (size_t i = 0; i < COMMAND_OPTIONS_MAX; i++) {
        if (command->options[i].required && !arguments->values[i]) {
            return FAIL(error, "--%s is required", command->options[i].name);
        }
    }
    int most = command->operand ? 1 : 0;
    if (count > most) {
        return FAIL(error, "unexpected argument '%s'", words[most]);
    }
    arguments->operand = count > 0 ? words[0] : NULL;
    return count == most || command->operand[0] == '[' ||
           FAIL(error, "%s is missing", command->operand);
}

static enum exit_status run_configured(const struct arguments *arguments)
{
    struct error error;
    bool stands_in = !command_option(arguments, "config") &&
                     (command_option(arguments, "dir") || command_option(arguments, "module"));
    struct config *config =
        stands_in ? config_defaults(&error)
                  : config_load(command_config_path(arguments), arguments->command->needs, &error);
    enum exit_status status = config ? arguments->command->run_configured(arguments, config)
                                     : command_fail(EXIT_USAGE, &error);
    config_release(config);
    return status;
}

enum exit_status command_run(const struct command *command, int argc, char **argv)
{
    struct option options[COMMAND_OPTIONS_MAX + 2] = {{"help", no_argument, NULL, 'h'}};
    for (int i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++) {
        int has_value = command->options[i].value_name ? required_argument : no_argument;
        options[i + 1] =
            (struct option){command->options[i].name, has_value, NULL, FIRST_LONG_OPTION + i};
    }
    struct arguments arguments = {.command = command};
    struct error error;
    bool ok = true;
    for (int code = 0; ok && (code = getopt_long(argc, argv, ":c:h", options, NULL)) != -1;) {
        if (code == 'h') {
            print_help(command);
            return EXIT_OK;
        }
        ok = take_option(&arguments, code, argv[optind - 1], &error);
    }
    if (!ok || !take_operand(&arguments, argc - optind, argv + optind, &error)) {
        command_fail(EXIT_USAGE, &error);
        fprintf(stderr, "See 'stirvault %s --help'.\n", command->name);
        return EXIT_USAGE;
    }
    return command->run ? command->run(&arguments) : run_configured(&arguments);
}

const char *command_option(const struct arguments *arguments, const char *name)
{
    int index = find_option(arguments->command, name);
    return index >= 0 ? arguments->values[index] : NULL;
}

bool command_integer(const struct arguments *arguments, const char *name, int64_t min, int64_t max,
                     int64_t *value, struct error *error)
{
    const char *text = command_option(arguments, name);
    return !text || (view_to_int(view_of(text), value) && *value >= min && *value <= max) ||
           FAIL(error, "--%s: '%s' is not a whole number from %" PRId64 " to %" PRId64, name, text,
                min, max);
}

bool command_time(const struct arguments *arguments, const char *name, int64_t *time,
                  struct error *error)
{
    const char *text = command_option(arguments, name);
    return !text || clock_parse(text, time) ||
           FAIL(error,
                "--%s: '%s' is not a Unix time, a date such as 2026-01-31, or a time such as "
                "2026-01-31T09:30:00Z",
                name, text);
}

const char *command_config_path(const struct arguments *arguments)
{
    const char *path = command_option(arguments, "config");
    return path ? path : CONFIG_DEFAULT_PATH;
}

certificate_list *command_read_certificates(const char *path, struct error *error)
{
    struct buffer text = {0};
    certificate_list *list = NULL;
    if (file_read(path, CERTIFICATE_FILE_MAX, &text, error)) {
        list = certificates_parse(buffer_view(&text), error);
        if (!list) {
            error_prefix(error, "%s", path);
        }
    }
    buffer_free(&text);
    return list;
}

const struct config_token *command_token(const struct arguments *arguments,
                                         const struct config *config, struct error *error)
{
    const char *name = command_option(arguments, "token");
    if (!name) {
        error_set(error, "%s has %zu tokens; name one with --token", config->path,
                  config->tokens_count);
        return config->tokens_count == 1 ? config->tokens : NULL;
    }
    error_set(error, "%s has no token named '%s'", config->path, name);
    return config_find_token(config, view_of(name));
}

const struct config_credential *command_credential(const struct arguments *arguments,
                                                   const struct config *config, struct error *error)
{
    const char *name = command_option(arguments, "credential");
    if (!name) {
        error_set(error, "%s has %zu credentials; name one with --credential", config->path,
                  config->credentials_count);
        return config->credentials_count == 1 ? config->credentials : NULL;
    }
    error_set(error, "%s has no credential named '%s'", config->path, name);
    return config_find_credential(config, view_of(name));
}

struct wanted_key command_wanted_key(const struct credential *credential,
                                     const struct roster_key *key)
{
    return (struct wanted_key){credential->name, key->grant.name, key->grant.half,
                               credential->allow_extractable, key->grant.may_have_namesakes};
}

bool command_confirm(const struct arguments *arguments, const char *warning, const char *word,
                     struct error *error)
{
    if (command_option(arguments, "yes")) {
        return true;
    }
    if (!isatty(STDIN_FILENO)) {
        return FAIL(error, "%s; confirm it with --yes", warning);
    }
    char typed[1024] = "";
    fprintf(stderr, "%s. Type '%s' to confirm: ", warning, word);
    return (fgets(typed, sizeof typed, stdin) && view_is(view_trim(view_of(typed)), word)) ||
           FAIL(error, "not confirmed");
}

enum exit_status command_fail(enum exit_status status, const struct error *error)
{
    fflush(stdout);
    fputs("stirvault: ", stderr);
    output_text(stderr, view_of(error->text));
    fputc('\n', stderr);
    return status;
}
