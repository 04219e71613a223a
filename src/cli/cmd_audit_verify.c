#include "command.h"
#include "output.h"

#include "stirvault/audit_reader.h"
#include "stirvault/enroll.h"
#include "stirvault/file.h"

static bool add_all(struct key_list *keys, const struct key_list *more)
{
    bool ok = true;
    for (size_t i = 0; ok && more && i < more->count; i++) {
        ok = key_list_add(keys, more->keys[i]);
    }
    return ok;
}

static bool add_configured_keys(const struct config *config, struct key_list *keys)
{
    bool ok = add_all(keys, config->audit.seal_keys);
    for (size_t i = 0; ok && i < config->tokens_count; i++) {
        ok = add_all(keys, config->tokens[i].audit_public_keys);
        if (config->tokens[i].problem) {
            struct error warning;
            error_set(&warning, "warning: %s", config->tokens[i].problem);
            command_fail(EXIT_OK, &warning);
        }
    }
    return ok;
}

static bool add_fixed_key(const char *path, struct key_list *keys, struct error *error)
{
    certificate_list *chain = command_read_certificates(path, error);
    const X509 *leaf = chain ? certificates_find_leaf(chain, error) : NULL;
    EVP_PKEY *key = leaf ? X509_get0_pubkey(leaf) : NULL;
    bool ok = leaf && ((key && key_list_add(keys, key)) || FAIL(error, "its key cannot be read"));
    certificates_free(chain);
    return ok;
}

/* Every key that a managed credential has had may have sealed. */
static bool add_stored_keys(const struct config_credential *credential, struct key_list *keys,
                            struct error *error)
{
    json_t *versions = enroll_list_versions(credential, error);
    bool ok = versions != NULL;
    for (size_t i = 0; ok && i < json_array_size(versions); i++) {
        const json_t *entries = json_object_get(json_array_get(versions, i), "keys");
        for (size_t j = 0; ok && j < json_array_size(entries); j++) {
            EVP_PKEY *key =
                key_read_public(json_member(json_array_get(entries, j), "chain"), error);
            ok = !key || key_list_add(keys, key);
            EVP_PKEY_free(key);
        }
    }
    json_decref(versions);
    return ok;
}

/* One whose keys cannot be had matters only if it has sealed, and then the proof fails. */
static void add_credential_keys(const struct config_credential *credential, struct key_list *keys)
{
    struct error error;
    bool ok = !credential->store_dir || add_stored_keys(credential, keys, &error);
    ok = (!credential->certificate_file ||
          add_fixed_key(credential->certificate_file, keys, &error)) &&
         ok;
    if (!ok) {
        error_prefix(&error, "warning: seals by credential '%s' may not be provable",
                     credential->name);
        command_fail(EXIT_OK, &error);
    }
}

static bool add_given_keys(const char *path, struct key_list *keys, struct error *error)
{
    struct buffer pem = {0};
    bool ok = file_read(path, CERTIFICATE_FILE_MAX, &pem, error) &&
              (key_list_read(keys, buffer_view(&pem), error) || FAIL_IN(error, "%s", path));
    buffer_free(&pem);
    return ok;
}

static void print_problem(const json_t *problem)
{
    struct view file = json_member(problem, "file");
    printf("PROBLEM  ");
    output_text(stdout, file.ptr ? file : json_member(problem, "chain"));
    if (file.ptr) {
        printf(":%lld", json_integer_value(json_object_get(problem, "line")));
    }
    printf(": ");
    output_text(stdout, json_member(problem, "text"));
    putchar('\n');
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
    const json_t *problems = json_object_get(report, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++) {
        print_problem(json_array_get(problems, i));
    }
    json_int_t unsealed = json_integer_value(json_object_get(report, "unsealed"));
    if (!json_is_true(json_object_get(report, "ok"))) {
        printf("The audit log is NOT whole.\n");
    } else if (unsealed > 0) {
        printf(
            "The audit log is whole as far as it is sealed. Its unsealed tail has %lld record%s, "
            "which only hashes protect.\n",
            unsealed, unsealed == 1 ? "" : "s");
    } else {
        printf("The audit log is whole, and sealed to its end.\n");
    }
}

static enum exit_status verify(const struct arguments *arguments, struct config *config)
{
    const char *key_file = command_option(arguments, "key");
    const char *directory = command_option(arguments, "dir");
    struct key_list keys = {0};
    struct error error = {"out of memory"};
    bool prepared = add_configured_keys(config, &keys) &&
                    (!key_file || add_given_keys(key_file, &keys, &error));
    for (size_t i = 0; prepared && i < config->credentials_count; i++) {
        add_credential_keys(&config->credentials[i], &keys);
    }
    json_t *report = prepared ? audit_verify(directory ? directory : config->audit.dir, &keys,
                                             command_option(arguments, "service-log"), &error)
                              : NULL;
    key_list_free(&keys);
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
        "It needs no token and no PIN. The seal keys come from the configuration and --key,\n"
        "never from the log. With --dir and --key it needs no configuration.",
    .options = {OPTION_CONFIG,
                OPTION_AUDIT_DIR,
                {"key", "FILE", "more seal keys: PEM certificates or public keys", false},
                {"service-log", "FILE", "hold the log against the seals logged there", false},
                OPTION_JSON},
    .run_configured = verify,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS, .files = CONFIG_TOKENS | CONFIG_AUDIT},
};
