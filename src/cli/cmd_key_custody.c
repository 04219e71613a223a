/* `key report` and `key delete`. */
#include "key_option.h"
#include "output.h"

#include "stirvault/encoding.h"
#include "stirvault/enroll.h"
#include "stirvault/isolate.h"
#include "stirvault/keys.h"
#include "stirvault/token.h"

#define DISCLAIMER                                                                             \
    "This is the token's own word, as given through its PKCS#11 module. It is not a vendor's " \
    "attestation."

struct question {
    struct key_choice key;
    const char *challenge;
};

static json_t *report_task(const struct token_task *task, struct error *error)
{
    const struct question *question = task->argument;
    return token_report_key(task->token, task->config->state_dir, question->key,
                            question->challenge, error);
}

static bool was_always_inside(const json_t *attributes)
{
    return json_is_true(json_object_get(attributes, "local")) &&
           json_is_true(json_object_get(attributes, "always_sensitive")) &&
           json_is_true(json_object_get(attributes, "never_extractable"));
}

static void print_report(const json_t *report)
{
    output_members("Token", json_object_get(report, "token"));
    json_t *key = json_pack("{sOsOsO}", "label", json_object_get(report, "label"), "id",
                            json_object_get(report, "id"), "fingerprint",
                            json_object_get(report, "fingerprint"));
    output_members("Key", key);
    json_decref(key);
    json_t *attributes = json_deep_copy(json_object_get(report, "attributes"));
    for (void *at = json_object_iter(attributes); at; at = json_object_iter_next(attributes, at)) {
        if (json_is_null(json_object_iter_value(at))) {
            json_object_iter_set_new(attributes, at, json_string("unknown"));
        }
    }
    output_members("Attributes", attributes);
    json_decref(attributes);
    const json_t *proof = json_object_get(report, "proof");
    printf("\n%s\nProof of possession: this statement, and its ES256 signature in "
           "base64url.\n\n%s\n%s\n\n%s\n" DISCLAIMER "\n",
           json_member(report, "public_key").ptr, json_member(proof, "statement").ptr,
           json_member(proof, "signature").ptr,
           json_is_true(json_object_get(report, "always_inside"))
               ? "The token says that it made this key, and that the key has never been able to "
                 "leave it."
               : "The token does NOT say that it made this key and that the key could never leave "
                 "it.");
}

static enum exit_status report(const struct arguments *arguments, struct config *config)
{
    char random[UUID_SIZE];
    uuid_generate(random);
    const char *challenge = command_option(arguments, "challenge");
    struct error error;
    struct key_option option = {0};
    bool is_understood = key_option_read(&option, arguments, config, &error) &&
                         key_option_add_hints(&option, arguments, &error) &&
                         (!challenge || view_is_printable(view_of(challenge)) ||
                          FAIL(&error, "--challenge must be printable ASCII"));
    const struct config_token *token = option.key.token;
    struct question question = {{option.key.label, &option.hints}, challenge ? challenge : random};
    struct token_task task = {config,
                              token,
                              report_task,
                              .argument = &question,
                              .action = "report",
                              .subject =
                                  json_pack("{so}", "label", json_text(view_of(option.key.label)))};
    json_t *result = is_understood ? isolate(&task, &error) : NULL;
    json_decref(task.subject);
    key_option_close(&option);
    if (!result) {
        return command_fail(is_understood ? EXIT_FAILED : EXIT_USAGE, &error);
    }
    json_object_set_new(result, "always_inside",
                        json_boolean(was_always_inside(json_object_get(result, "attributes"))));
    json_object_set_new(result, "notice", json_string(DISCLAIMER));
    isolate_record(
        config, "key-reported",
        json_pack("{sssO}", "token", token->name, "key", json_object_get(result, "fingerprint")));
    output_report(command_option(arguments, "json"), result, print_report);
    return EXIT_OK;
}

const struct command COMMAND_KEY_REPORT = {
    .name = "key report",
    .summary = "Give an auditor the evidence of a key's custody",
    .details = DISCLAIMER,
    .options = {OPTION_CONFIG,
                OPTION_TOKEN,
                OPTION_LABEL,
                OPTION_ID,
                OPTION_PUBLIC_KEY,
                {"challenge", "TEXT", "the auditor's own text, to be signed", false},
                OPTION_JSON},
    .run_configured = report,
    .needs = {CONFIG_TOKENS},
};

/* A store knows a key by its name, and a server by its public half. */
static json_t *delete_if_spare(const struct custody *key, bool accepts_loss, struct error *error)
{
    json_t *identity = custody_identify(key, error);
    const char *label =
        json_member(identity, json_member(identity, "label").len > 0 ? "label" : "name").ptr;
    struct view pem = json_member(identity, "public_key");
    EVP_PKEY *public_key = pem.ptr ? key_read_public(pem, error) : NULL;
    bool ok = identity && (public_key || !pem.ptr) &&
              enroll_check_key_is_spare(key->config, identity, error) &&
              (!label ||
               enroll_check_key_is_not_lost(key->config, label, public_key, accepts_loss, error));
    json_t *result = ok ? custody_delete(key, public_key, error) : NULL;
    EVP_PKEY_free(public_key);
    json_decref(identity);
    if (result && json_array_size(json_object_get(result, "deleted")) == 0 &&
        !json_object_get(result, "problem")) {
        error_set(error, "token '%s' has no key of that label", key->token->name);
        json_decref(result);
        return NULL;
    }
    return result;
}

static void print_deleted(const json_t *result)
{
    if (json_array_size(json_object_get(result, "deleted")) == 0) {
        return;
    }
    printf(json_is_true(json_object_get(result, "private_key_gone"))
               ? "Deleted the key from token '%s', where a search no longer finds it. These "
                 "objects went:\n"
               : "Token '%s' showed no private key of that name. Only these objects went:\n",
           json_member(result, "token").ptr);
    output_table(json_object_get(result, "deleted"),
                 (const char *[]){"class", "label", "id", NULL});
}

static enum exit_status delete_key(const struct arguments *arguments, struct config *config)
{
    struct error error;
    struct key_option option = {0};
    bool is_meant =
        key_option_read(&option, arguments, config, &error) &&
        command_confirm(arguments, "Deleting a key cannot be undone", option.key.label, &error);
    json_t *result =
        is_meant
            ? delete_if_spare(&option.key, command_option(arguments, "accept-loss") != NULL, &error)
            : NULL;
    key_option_close(&option);
    if (!is_meant) {
        return command_fail(EXIT_USAGE, &error);
    }
    if (!result) {
        error_prefix(&error, "not deleted");
        return command_fail(EXIT_FAILED, &error);
    }
    const char *problem = json_member(result, "problem").ptr;
    bool ok = !problem || FAIL(&error, "%s", problem);
    json_object_set_new(result, "token", json_string(option.key.token->name));
    output_report(command_option(arguments, "json"), result, print_deleted);
    return ok ? EXIT_OK : command_fail(EXIT_FAILED, &error);
}

const struct command COMMAND_KEY_DELETE = {
    .name = "key delete",
    .summary = "Delete a key that nothing uses",
    .options = {OPTION_CONFIG, OPTION_TOKEN, OPTION_LABEL, OPTION_ID, OPTION_YES,
                OPTION_ACCEPT_LOSS, OPTION_JSON},
    .run_configured = delete_key,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS},
};
