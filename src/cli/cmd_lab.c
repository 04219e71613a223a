#include "command.h"
#include "lab_ca.h"
#include "output.h"

#include "stirvault/encoding.h"
#include "stirvault/file.h"
#include "stirvault/isolate.h"
#include "stirvault/request.h"
#include "stirvault/token.h"

#include <dirent.h>
#include <errno.h>
#include <ftw.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TOKEN_LABEL "stirvault-lab"
#define KEY_LABEL "lab-key"
#define SPC "0LAB"
#define X5U "https://sti-cr.invalid/lab.pem"
#define DIRECTORY_LEN_MAX 900 /* SoftHSM reads lines of up to 1,024 bytes */

struct lab {
    char directory[PATH_MAX];
    char module[PATH_MAX];
    int64_t port;
};

struct lab_path {
    char text[PATH_MAX + 32];
};

static struct lab_path path_of(const struct lab *lab, const char *name)
{
    struct lab_path path;
    snprintf(path.text, sizeof path.text, "%s/%.30s", lab->directory, name);
    return path;
}

static bool find_module(struct lab *lab, const char *given, struct error *error)
{
    static const char *const USUAL[] = {
        "/usr/lib/softhsm/libsofthsm2.so",
        "/usr/lib64/pkcs11/libsofthsm2.so",
        "/usr/local/lib/softhsm/libsofthsm2.so",
    };
    if (given) {
        return realpath(given, lab->module) || FAIL(error, "%s: %s", given, strerror(errno));
    }
    for (size_t i = 0; i < ARRAY_LEN(USUAL); i++) {
        if (access(USUAL[i], R_OK) == 0) {
            snprintf(lab->module, sizeof lab->module, "%s", USUAL[i]);
            return true;
        }
    }
    return FAIL(error, "SoftHSM is not installed; install softhsm2, or name it with --module");
}

static bool is_empty(const char *path)
{
    DIR *directory = opendir(path);
    size_t entries = 0;
    while (directory && readdir(directory)) {
        entries++;
    }
    return directory && closedir(directory) == 0 && entries <= 2;
}

static bool claim_directory(struct lab *lab, const char *given, struct error *error)
{
    if (!file_make_directory(given, 0700, error)) {
        return false;
    }
    if (!realpath(given, lab->directory) || !is_empty(given)) {
        return FAIL(error, "%s is not an empty directory; a lab overwrites nothing", given);
    }
    return (!strpbrk(lab->directory, "#=\r\n") && strlen(lab->directory) <= DIRECTORY_LEN_MAX) ||
           FAIL(error,
                "SoftHSM cannot use a path that has '#', '=' or a line end, or is longer "
                "than %d bytes",
                DIRECTORY_LEN_MAX);
}

/* Writes the text, and empties the buffer. */
static bool save(const struct lab *lab, const char *name, mode_t mode, struct buffer *text,
                 struct error *error)
{
    bool ok = text->failed ? FAIL(error, "cannot compose %s; is the lab's path UTF-8?", name)
                           : file_replace(path_of(lab, name).text, buffer_view(text), mode, error);
    buffer_free(text);
    return ok;
}

/* A JSON string is a YAML string too. */
static void add_quoted(struct buffer *out, const char *text)
{
    json_t *string = json_string(text);
    json_write(out, string);
    json_decref(string);
}

static bool write_config(const struct lab *lab, bool with_credential, struct error *error)
{
    struct buffer text = {0};
    buffer_printf(&text,
                  "# Made by `stirvault lab`, for tests only: nobody else trusts this STI-CA.\n"
                  "state-dir: state\n"
                  "api:\n"
                  "  listen: 127.0.0.1:%" PRId64 "\n"
                  "tokens:\n"
                  "  - name: lab\n"
                  "    module: ",
                  lab->port);
    add_quoted(&text, lab->module);
    buffer_add_text(&text, "\n"
                           "    uri: pkcs11:token=" TOKEN_LABEL "\n"
                           "    pin-file: pin\n"
                           "    environment:\n"
                           "      SOFTHSM2_CONF: ");
    add_quoted(&text, path_of(lab, "softhsm2.conf").text);
    buffer_add_text(&text, !with_credential ? "\n"
                                            : "\n"
                                              "credentials:\n"
                                              "  - name: lab\n"
                                              "    tokens: [lab]\n"
                                              "    key: " KEY_LABEL "\n"
                                              "    certificate: chain.pem\n"
                                              "    x5u: " X5U "\n"
                                              "trust:\n"
                                              "  roots: roots.pem\n");
    return save(lab, "stirvault.yaml", 0644, &text, error);
}

static bool write_token_files(const struct lab *lab, struct error *error)
{
    char pin[UUID_SIZE];
    if (!uuid_generate(pin)) {
        return FAIL(error, "the random generator failed");
    }
    struct buffer text = {0};
    buffer_printf(&text, "%s\n", pin);
    if (!save(lab, "pin", 0600, &text, error)) {
        return false;
    }
    buffer_printf(&text,
                  "directories.tokendir = %s\nobjectstore.backend = file\nlog.level = ERROR\n",
                  path_of(lab, "tokens").text);
    return save(lab, "softhsm2.conf", 0644, &text, error) &&
           file_make_directory(path_of(lab, "tokens").text, 0700, error);
}

static json_t *make_key_task(const struct token_task *task, struct error *error)
{
    return token_initialise(task->token, TOKEN_LABEL, error)
               ? token_generate_key(task->token, task->config->state_dir, KEY_LABEL, error)
               : NULL;
}

/* As with a real STI-CA, the key proves itself by signing a request inside the token. */
static json_t *certify_task(const struct token_task *task, struct error *error)
{
    X509_REQ *request = request_make(&(struct request_fields){SPC, "stirvault lab", "US"}, error);
    struct buffer roots = {0};
    struct buffer chain = {0};
    bool ok = request &&
              token_sign_request(task->token, task->config->state_dir,
                                 (struct key_choice){KEY_LABEL}, request, error) &&
              (lab_ca_issue(request, &roots, &chain) || FAIL(error, "the lab's CA failed")) &&
              save(task->argument, "roots.pem", 0644, &roots, error) &&
              save(task->argument, "chain.pem", 0644, &chain, error);
    buffer_free(&roots);
    buffer_free(&chain);
    X509_REQ_free(request);
    return ok ? json_true() : NULL;
}

static bool build(const struct lab *lab, struct error *error)
{
    struct config *config = write_token_files(lab, error) && write_config(lab, false, error)
                                ? config_load(path_of(lab, "stirvault.yaml").text,
                                              (struct config_needs){CONFIG_TOKENS}, error)
                                : NULL;
    if (!config) {
        return false;
    }
    struct token_task task = {config, config->tokens, make_key_task, .argument = lab};
    json_t *key = isolate(&task, error);
    task.run = certify_task;
    bool ok = key && isolate(&task, error) && write_config(lab, true, error);
    json_decref(key);
    config_release(config);
    return ok;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status;
    (void)type;
    return place->level > 0 ? remove(path) : 0;
}

static void report(const struct arguments *arguments, const struct lab *lab)
{
    struct lab_path config = path_of(lab, "stirvault.yaml");
    if (command_option(arguments, "json")) {
        output_json(json_pack("{ss sI ss ss ss ss}", "config", config.text, "port",
                              (json_int_t)lab->port, "spc", SPC, "x5u", X5U, "roots",
                              path_of(lab, "roots.pem").text, "chain",
                              path_of(lab, "chain.pem").text));
        return;
    }
    printf("Made a SoftHSM token, a key inside it, and a certificate for SPC " SPC " from a "
           "throw-away STI-CA.\nStart it with:\n\n  %s serve -c '%s'\n",
           program_invocation_name, config.text);
}

static enum exit_status run(const struct arguments *arguments)
{
    struct lab lab = {.port = 8080};
    struct error error;
    if (!command_integer(arguments, "port", 0, UINT16_MAX, &lab.port, &error) ||
        !find_module(&lab, command_option(arguments, "module"), &error) ||
        !claim_directory(&lab, arguments->operand, &error)) {
        return command_fail(EXIT_USAGE, &error);
    }
    if (!build(&lab, &error)) {
        /* The directory was empty, and is left so for the next try. */
        nftw(lab.directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
        return command_fail(EXIT_FAILED, &error);
    }
    report(arguments, &lab);
    return EXIT_OK;
}

const struct command COMMAND_LAB = {
    .name = "lab",
    .operand = "DIR",
    .summary = "Make a SoftHSM token, a key, a certificate and a configuration to test with",
    .details = "DIR must be empty or absent, and nothing outside it is touched. Then run\n"
               "'stirvault serve -c DIR/stirvault.yaml'.",
    .options = {{"port", "PORT", "where it will listen (default 8080; 0 for any free port)", false},
                {"module", "PATH", "SoftHSM's library, if it is not in a usual place", false},
                OPTION_JSON},
    .run = run,
};
