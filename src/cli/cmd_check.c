#include "check.h"
#include "command.h"

#include "stirvault/clock.h"
#include "stirvault/guard.h"
#include "stirvault/isolate.h"
#include "stirvault/token.h"
#include "stirvault/verifier.h"

#include <inttypes.h>
#include <sys/stat.h>

static json_t *check_task(const struct token_task *task, struct error *error)
{
    return token_check(task->config, task->token, error);
}

static void note_key(struct findings *findings, const struct config_token *token, const json_t *key)
{
    const char *credential = json_string_value(json_object_get(key, "credential"));
    const char *problem = json_string_value(json_object_get(key, "problem"));
    findings_about(findings, "credential", credential);
    if (problem) {
        findings_add(findings, FINDING_ERROR, "on token '%s': %s", token->name, problem);
        return;
    }
    findings_add(findings, FINDING_OK, "a test signature from token '%s' matches the certificate",
                 token->name);
    if (json_is_true(json_object_get(key, "unprotected"))) {
        findings_add(findings, FINDING_WARNING,
                     "the key is extractable or not sensitive, so it can leave token '%s'; it is "
                     "used only because allow-extractable-key is set",
                     token->name);
    }
}

static void check_token(struct findings *findings, const struct config *config,
                        const struct config_token *token)
{
    findings_about(findings, "token", token->name);
    struct stat status;
    if (token->pin_file && stat(token->pin_file, &status) == 0 && (status.st_mode & S_IRWXO)) {
        findings_add(findings, FINDING_WARNING, "every user may read %s; run chmod 600 on it",
                     token->pin_file);
    }
    struct token_task task = {config, token, check_task,
                              .extra_ms = token->timeout_ms * (int64_t)config->keys_count};
    struct error error;
    json_t *keys = isolate(&task, &error);
    if (!keys) {
        findings_add(findings, FINDING_ERROR, "%s", error.text);
    } else if (json_array_size(keys) == 0) {
        findings_add(findings, FINDING_WARNING, "it opens, but no credential uses it");
    } else {
        findings_add(findings, FINDING_OK, "%s is open", token->uri.text);
    }
    for (size_t i = 0; i < json_array_size(keys); i++) {
        note_key(findings, token, json_array_get(keys, i));
    }
    json_decref(keys);
}

static void check_certificate(struct findings *findings, const struct config_key *key,
                              const struct trust *trust)
{
    findings_about(findings, "credential", key->name);
    int64_t now = clock_unix();
    struct spc spc;
    struct verdict verdict;
    if (!guard_check_url(&(struct config_fetch){0}, view_of(key->x5u), &verdict.detail)) {
        findings_add(findings, FINDING_WARNING,
                     "most verifiers fetch an x5u only from port 443 or 8443");
    }
    if (!config_key_check_leaf(key, &spc, &verdict.detail)) {
        findings_add(findings, FINDING_ERROR, "verifiers will refuse the certificate: %s",
                     verdict.detail.text);
        return;
    }
    if (!chain_check_time(key->validity, now, "now", &verdict)) {
        findings_add(findings, FINDING_ERROR, "%s; nothing is signed with it", verdict.detail.text);
        return;
    }
    bool soon = validity_ends_soon(key->validity, now);
    findings_add(findings, soon ? FINDING_WARNING : FINDING_OK,
                 "the certificate%s%s expires at %s%s", spc.text[0] ? " for SPC " : "", spc.text,
                 clock_format(key->validity.not_after).text, soon ? "; renew it now" : "");
    struct chain *chain = trust ? verifier_judge_own(key, trust, now) : NULL;
    if (chain && chain_good_until(chain) == 0) {
        findings_add(findings,
                     chain->verdict.cause == CAUSE_REVOKED ? FINDING_ERROR : FINDING_WARNING,
                     "this server's own trust refuses the chain (%s): %s",
                     cause_info(chain->verdict.cause)->word, chain->verdict.detail.text);
    } else if (chain) {
        findings_add(findings, FINDING_OK, "the chain leads to a trusted root");
    }
    chain_release(chain);
}

static void check_coverage(struct findings *findings, const struct config_credential *credential)
{
    findings_about(findings, "credential", credential->name);
    for (size_t i = 0; i < credential->tokens_count; i++) {
        bool covered = false;
        for (size_t j = 0; j < credential->keys_count; j++) {
            covered |= config_key_uses(&credential->keys[j], credential->tokens[i]);
        }
        if (!covered) {
            findings_add(findings, FINDING_ERROR,
                         "%s on token '%s'; run 'stirvault cert renew' or 'cert install'",
                         credential->has_revoked_key ? "its certificate is revoked"
                                                     : "it has no certificate",
                         credential->tokens[i]->name);
        }
    }
}

static enum exit_status check(const struct arguments *arguments, struct config *config)
{
    struct findings findings = {.as_json = command_option(arguments, "json") != NULL};
    struct error error;
    findings_about(&findings, "configuration", NULL);
    if (config_check_serves(config, &error)) {
        findings_add(&findings, FINDING_OK, "%s is valid", config->path);
    } else {
        findings_add(&findings, FINDING_ERROR, "%s", error.text);
    }
    for (size_t i = 0; i < config->tokens_count; i++) {
        check_token(&findings, config, &config->tokens[i]);
    }
    struct trust *trust = config->trust.present ? check_trust(&findings, config) : NULL;
    for (size_t i = 0; i < config->keys_count; i++) {
        if (config->keys[i].tokens_count > 0) {
            check_certificate(&findings, &config->keys[i], trust);
        }
    }
    for (size_t i = 0; i < config->credentials_count; i++) {
        check_coverage(&findings, &config->credentials[i]);
    }
    trust_release(trust);
    check_access(&findings, config);
    check_containment(&findings, config);
    return findings_close(&findings);
}

const struct command COMMAND_CHECK = {
    .name = "check",
    .summary = "Check the configuration, tokens, keys, certificates and trust",
    .details =
        "It makes a test signature with each key, and says what to mend. Warnings alone exit 0.",
    .options = {OPTION_CONFIG, OPTION_JSON},
    .run_configured = check,
};
