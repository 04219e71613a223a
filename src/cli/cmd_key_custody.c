/* `key report` and `key delete`. */
#include "command.h"
#include "output.h"

#include "stirvault/custody.h"
#include "stirvault/encoding.h"
#include "stirvault/enroll.h"
#include "stirvault/isolate.h"
#include "stirvault/keys.h"
#include "stirvault/token.h"

#define DISCLAIMER                                                                             \
    "This is the token's own word, as given through its PKCS#11 module. It is not a vendor's " \
    "attestation."

struct question {
    const char *label;
    const char *challenge;
};

static json_t *report_task(const struct token_task *task, struct error *error)
{
    const struct question *question = task->argument;
    return token_report_key(task->token, task->config->state_dir, question->label,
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
    output_members("Attributes", json_object_get(report, "attributes"));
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
    struct question question = {command_option(arguments, "label"), challenge ? challenge : random};
    struct error error;
    const struct config_token *token = command_token(arguments, config, &error);
    if (!token || !(view_is_printable(view_of(question.challenge)) ||
                    FAIL(&error, "--challenge must be printable ASCII"))) {
        return command_fail(EXIT_USAGE, &error);
    }
    struct token_task task = {config,
                              token,
                              report_task,
                              .argument = &question,
                              .action = "report",
                              .subject =
                                  json_pack("{so}", "label", json_text(view_of(question.label)))};
    json_t *result = isolate(&task, &error);
    json_decref(task.subject);
    if (!result) {
        return command_fail(EXIT_FAILED, &error);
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
                {"challenge", "TEXT", "the auditor's own text, to be signed", false},
                OPTION_JSON},
    .run_configured = report,
    .needs = {CONFIG_TOKENS},
};

/* --label may be a URI, while the store knows keys by label, and a server by their public half. */
static bool delete_if_spare(const struct custody *key, bool accepts_loss, struct error *error)
{
    json_t *identity = custody_identify(key, error);
    struct view label = json_member(identity, "label");
    bool has_other_name = label.ptr && !view_is(label, key->label);
    struct view pem = json_member(identity, "public_key");
    EVP_PKEY *public_key = pem.ptr ? key_read_public(pem, error) : NULL;
    int64_t count = 0;
    bool ok = identity && (public_key || !pem.ptr) &&
              enroll_check_key_is_spare(key->config, key->label, error) &&
              (!has_other_name || enroll_check_key_is_spare(key->config, label.ptr, error)) &&
              (!label.ptr || enroll_check_key_is_not_lost(key->config, label.ptr, public_key,
                                                          accepts_loss, error)) &&
              custody_delete(key, public_key, &count, error) &&
              (count > 0 || FAIL(error, "token '%s' has no key of that label", key->token->name));
    EVP_PKEY_free(public_key);
    json_decref(identity);
    return ok;
}

static enum exit_status delete_key(const struct arguments *arguments, struct config *config)
{
    struct error error;
    struct custody key = {config, command_token(arguments, config, &error),
                          command_option(arguments, "label")};
    if (!key.token ||
        !command_confirm(arguments, "Deleting a key cannot be undone", key.label, &error)) {
        return command_fail(EXIT_USAGE, &error);
    }
    if (!delete_if_spare(&key, command_option(arguments, "accept-loss") != NULL, &error)) {
        error_prefix(&error, "not deleted");
        return command_fail(EXIT_FAILED, &error);
    }
    printf("Deleted the key from token '%s'.\n", key.token->name);
    return EXIT_OK;
}

const struct command COMMAND_KEY_DELETE = {
    .name = "key delete",
    .summary = "Delete a key that nothing uses",
    .options = {OPTION_CONFIG, OPTION_TOKEN, OPTION_LABEL, OPTION_YES, OPTION_ACCEPT_LOSS},
    .run_configured = delete_key,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS},
};
