/* stirvault: the commands, `serve` among them. */
#include "command.h"

#include <openssl/crypto.h>
#include <stdio.h>
#include <string.h>

static const struct command *const COMMANDS[] = {
    &COMMAND_SERVE,
    &COMMAND_RELOAD,
    &COMMAND_LAB,
    &COMMAND_CHECK,
    &COMMAND_STATUS,
    &COMMAND_INSPECT,
    &COMMAND_TOKEN_LIST,
    &COMMAND_TOKEN_PROBE,
    &COMMAND_TOKEN_RETRY,
    &COMMAND_KEY_LIST,
    &COMMAND_KEY_GENERATE,
    &COMMAND_KEY_REPORT,
    &COMMAND_KEY_DELETE,
    &COMMAND_CSR,
    &COMMAND_CERT_VERIFY,
    &COMMAND_CERT_LINT,
    &COMMAND_CERT_LIST,
    &COMMAND_CERT_INSTALL,
    &COMMAND_CERT_RENEW,
    &COMMAND_CERT_ROLLBACK,
    &COMMAND_CERT_REVOKE,
    &COMMAND_CERT_MEND,
    &COMMAND_CLIENT_SECRET,
    &COMMAND_AUDIT_VERIFY,
    &COMMAND_AUDIT_FIND,
    &COMMAND_AUDIT_SHIP,
    &COMMAND_AUDIT_ACKNOWLEDGE,
    &COMMAND_AUDIT_CONFIRM_CLOCK,
    &COMMAND_BACKUP,
};

/* Lists the commands whose first word is `group`, or all of them if it is null. */
static void print_commands(FILE *stream, const char *group)
{
    fprintf(stream,
            "Usage: stirvault COMMAND [OPTION]...\n\n"
            "Signs and verifies calls (STIR/SHAKEN) with keys that stay in a PKCS#11 token.\n\n"
            "Commands:\n");
    for (size_t i = 0; i < ARRAY_LEN(COMMANDS); i++) {
        if (!group || view_starts_with(view_of(COMMANDS[i]->name), group)) {
            fprintf(stream, "  %-20s %s\n", COMMANDS[i]->name, COMMANDS[i]->summary);
        }
    }
    fprintf(stream, "\nEvery command has --help. The exit status is 0 for success, 1 if the thing\n"
                    "asked about failed, and 2 for bad usage or configuration.\n");
}

static bool asks_for_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0;
}

static enum exit_status dispatch(int argc, char **argv)
{
    const char *first = argc > 1 ? argv[1] : "";
    const char *second = argc > 2 ? argv[2] : "";
    if (strcmp(first, "--version") == 0) {
        printf("stirvault %s\nBuilt with %s\nRunning with %s\n", STIRVAULT_VERSION,
               STIRVAULT_LIBRARIES, OpenSSL_version(OPENSSL_VERSION));
        return EXIT_OK;
    }
    const char *group = NULL;
    for (size_t i = 0; i < ARRAY_LEN(COMMANDS); i++) {
        struct view rest = view_of(COMMANDS[i]->name);
        if (!view_is(view_split(&rest, ' '), first)) {
            continue;
        }
        if (!rest.ptr || view_is(rest, second)) {
            int words = rest.ptr ? 2 : 1;
            return command_run(COMMANDS[i], argc - words, argv + words);
        }
        group = first;
    }
    const char *unknown = group ? second : first;
    bool help = asks_for_help(unknown);
    if (!help && unknown[0]) {
        struct error error;
        error_set(&error, "unknown command '%s'", unknown);
        command_fail(EXIT_USAGE, &error);
    }
    print_commands(help ? stdout : stderr, group);
    return help ? EXIT_OK : EXIT_USAGE;
}

int main(int argc, char **argv)
{
    enum exit_status status = dispatch(argc, argv);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == EXIT_OK) {
        status = command_fail(EXIT_FAILED, &(struct error){"cannot write to standard output"});
    }
    return (int)status;
}
