#include "command.h"
#include "problems.h"
#include "seal_keys.h"

#include "stirvault/audit_state.h"
#include "stirvault/clock.h"
#include "stirvault/custody.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* So that a record is never too long. */
#define PROBLEMS_PER_RECORD 200
#define REASON_MAX 1000

struct signatory {
    struct custody key;
    struct public_half half;
};

static bool take_audit_key(const struct config_token *token, struct signatory *signatory)
{
    signatory->key.token = token;
    signatory->key.label = token->audit_key.text;
    return token->audit_public_keys &&
           key_describe(token->audit_public_keys->keys[0], &signatory->half);
}

static bool take_credential_key(const struct config_token *token, const struct roster *roster,
                                struct signatory *signatory)
{
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct roster_key *key = credential_key_on(roster->credentials[i], token->name, NULL);
        if (key) {
            *signatory = (struct signatory){{signatory->key.config, token, key->grant.name},
                                            key->grant.half};
            return true;
        }
    }
    return false;
}

/* Where any token has an audit key, no other key's word counts. */
static bool choose_key(const struct arguments *arguments, const struct config *config,
                       const struct roster *roster, struct signatory *signatory,
                       struct error *error)
{
    const char *wanted = command_option(arguments, "token");
    bool needs_audit_key = false;
    for (size_t i = 0; i < config->tokens_count; i++) {
        needs_audit_key |= config->tokens[i].audit_key.text != NULL;
    }
    signatory->key.config = config;
    for (size_t i = 0; i < config->tokens_count; i++) {
        const struct config_token *token = &config->tokens[i];
        if ((!wanted || strcmp(wanted, token->name) == 0) &&
            (needs_audit_key ? take_audit_key(token, signatory)
                             : take_credential_key(token, roster, signatory))) {
            return true;
        }
    }
    return FAIL(error, "no token%s has %s to seal with", wanted ? " of that name" : "",
                needs_audit_key ? "an audit key" : "a credential's key");
}

static bool seal_last_record(const struct signatory *signatory, struct audit_writer *writer,
                             struct error *error)
{
    const struct config_audit *settings = &signatory->key.config->audit;
    struct audit_head head = audit_head(writer);
    struct timestamp now = clock_format_now();
    json_t *heads = json_pack("[o]", audit_head_to_json(&head));
    struct buffer text = {0};
    struct digest digest;
    struct signature signature;
    EVP_PKEY *key = es256_key_from_half(&signatory->half);
    bool ok = ((key && audit_seal_text(heads, now.text, &text) &&
                digest_compute(buffer_view(&text), &digest)) ||
               FAIL(error, "out of memory")) &&
              audit_sync(writer, error) &&
              custody_sign(&signatory->key, buffer_view(&text), &signature, error) &&
              (es256_verify_digest(key, &digest, &signature) ||
               FAIL(error, "the key '%s' is not the one that the configuration has",
                    signatory->key.label)) &&
              audit_note_sealer(settings, &head, &signatory->half, error) &&
              audit_append_seal(writer, heads, now.text, &signatory->half, &signature, error);
    head = audit_head(writer);
    ok = ok && audit_sync(writer, error) && audit_note_sealer(settings, &head, NULL, error);
    EVP_PKEY_free(key);
    buffer_free(&text);
    json_decref(heads);
    return ok;
}

static bool record(const struct signatory *signatory, const json_t *damage, const char *reason,
                   struct error *error)
{
    struct audit_writer *writer =
        audit_open(&signatory->key.config->audit, AUDIT_KIND_COMMAND, error);
    bool ok = writer != NULL;
    for (size_t at = 0; ok && at < json_array_size(damage);) {
        json_t *part = json_array();
        for (size_t end = at + PROBLEMS_PER_RECORD; at < end && at < json_array_size(damage);
             at++) {
            json_array_append(part, json_array_get(damage, at));
        }
        ok = audit_append_json(writer, AUDIT_ACKNOWLEDGEMENT,
                               json_pack("{si so so}", "uid", (int)getuid(), "reason",
                                         json_text(view_of(reason)), "problems", part),
                               error) &&
             seal_last_record(signatory, writer, error);
    }
    audit_close(writer);
    return ok;
}

/* Prints what is wrong, and returns the part of it that is damage. */
static json_t *find_damage(const struct arguments *arguments, const struct config *config,
                           struct error *error)
{
    struct seal_keys keys = {0};
    struct state_path sealers = audit_state_path(&config->audit, AUDIT_SEALERS);
    bool prepared = seal_keys_gather(&keys, config, NULL, error);
    struct audit_inquiry inquiry = seal_keys_inquiry(&keys, config, sealers.text);
    inquiry.service_log = command_option(arguments, "service-log");
    json_t *report = prepared ? audit_verify(&inquiry, error) : NULL;
    json_t *damage = report ? audit_describe_damage(inquiry.directory, report, error) : NULL;
    problems_print(json_object_get(report, "problems"));
    fflush(stdout);
    json_decref(report);
    seal_keys_free(&keys);
    return damage;
}

static enum exit_status acknowledge(const struct arguments *arguments, struct config *config)
{
    const char *reason = command_option(arguments, "reason");
    struct error error;
    if (view_trim(view_of(reason)).len == 0 || strlen(reason) > REASON_MAX) {
        error_set(&error, "--reason must have 1 to %d bytes", REASON_MAX);
        return command_fail(EXIT_USAGE, &error);
    }
    struct signatory signatory = {0};
    struct roster *roster = roster_read(config, ROSTER_KEYS, &error);
    json_t *damage = roster && choose_key(arguments, config, roster, &signatory, &error)
                         ? find_damage(arguments, config, &error)
                         : NULL;
    enum exit_status status = EXIT_FAILED;
    if (damage && json_array_size(damage) == 0) {
        error_set(&error, "there is no damage to acknowledge");
    } else if (damage &&
               !command_confirm(
                   arguments,
                   "This damage will stay reported, but 'audit verify' will no longer fail for it",
                   "acknowledge", &error)) {
        status = EXIT_USAGE;
    } else if (damage && record(&signatory, damage, reason, &error)) {
        printf("Acknowledged, and sealed with '%s' on token '%s'. Problems covered: %zu.\n",
               signatory.key.label, signatory.key.token->name, json_array_size(damage));
        status = EXIT_OK;
    }
    json_decref(damage);
    roster_release(roster);
    return status == EXIT_OK ? status : command_fail(status, &error);
}

const struct command COMMAND_AUDIT_ACKNOWLEDGE = {
    .name = "audit acknowledge",
    .summary = "Own up to damage in the audit log, in a sealed record",
    .details = "It covers the damage that 'audit verify' finds now, and no later change. It signs\n"
               "with an audit key, or where there is none with a credential's, so it needs a PIN.",
    .options = {OPTION_CONFIG,
                {"reason", "TEXT", "what happened", true},
                {"service-log", "FILE", "as for 'audit verify'", false},
                {"token", "NAME", "the token to seal with (default: the first that can)", false},
                OPTION_YES},
    .run_configured = acknowledge,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS, .files = CONFIG_TOKENS | CONFIG_AUDIT},
};
