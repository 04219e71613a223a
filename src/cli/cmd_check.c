#include "check.h"
#include "command.h"

#include "stirvault/clock.h"
#include "stirvault/enroll.h"
#include "stirvault/guard.h"
#include "stirvault/isolate.h"
#include "stirvault/keys.h"
#include "stirvault/token.h"
#include "stirvault/verifier.h"

#include <inttypes.h>
#include <sys/stat.h>

static json_t *check_task(const struct token_task *task, struct error *error)
{
    const struct buffer *keys = task->argument;
    return token_check(task->token, task->config->state_dir, (const void *)keys->data,
                       keys->len / sizeof(struct wanted_key), error);
}

static void add_key(struct buffer *keys, struct wanted_key key)
{
    buffer_add(keys, (struct view){(const char *)&key, sizeof key});
}

static json_t *try_keys(const struct config *config, const struct roster *roster,
                        const struct config_token *token, struct error *error)
{
    struct buffer keys = {0};
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct roster_key *key = credential_key_on(roster->credentials[i], token->name, NULL);
        if (key) {
            add_key(&keys, command_wanted_key(roster->credentials[i], key));
        }
    }
    struct wanted_key sealing = {TOKEN_AUDIT_KEY_OWNER, token->audit_key.text};
    if (token->audit_public_keys) {
        keys.failed |= !key_describe(token->audit_public_keys->keys[0], &sealing.half);
        add_key(&keys, sealing);
    }
    struct token_task task = {config,
                              token,
                              check_task,
                              &keys,
                              token->timeout_ms * (int64_t)roster->credentials_count,
                              .action = keys.len > 0 ? "check" : NULL};
    error_set(error, "out of memory");
    json_t *results = keys.failed ? NULL : isolate(&task, error);
    buffer_free(&keys);
    return results;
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
                        const struct roster *roster, const struct config_token *token)
{
    findings_about(findings, "token", token->name);
    struct stat status;
    if (token->pin_file && stat(token->pin_file, &status) == 0 && (status.st_mode & S_IRWXO)) {
        findings_add(findings, FINDING_WARNING, "every user may read %s; run chmod 600 on it",
                     token->pin_file);
    }
    struct error error;
    json_t *keys = try_keys(config, roster, token, &error);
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

static void check_own_chain(struct findings *findings, const struct roster_key *key,
                            const struct trust *trust, int64_t now)
{
    struct chain *chain = verifier_judge_own(key, trust, now);
    if (!chain) {
        return;
    }
    struct verdict verdict = chain->verdict;
    bool is_good = chain_good_until(chain) > 0;
    if (key->grant.authority.is_delegate) {
        const struct chain *good = chain_for(chain, USE_NUMBERS, &verdict);
        is_good = good && horizon_check(&good->horizon, now, &verdict);
    }
    if (is_good) {
        findings_add(findings, FINDING_OK, "the chain leads to a trusted root");
    } else {
        findings_add(findings, verdict.cause == CAUSE_REVOKED ? FINDING_ERROR : FINDING_WARNING,
                     "this server's own trust refuses the chain (%s): %s",
                     cause_info(verdict.cause)->word, verdict.detail.text);
    }
    chain_release(chain);
}

static void check_certificate(struct findings *findings, const struct credential *credential,
                              const struct roster_key *key, const struct trust *trust)
{
    findings_about(findings, "credential", credential->name);
    int64_t now = clock_unix();
    struct spc spc = key->spc;
    const char *flaw = credential_key_flaw(credential, key);
    struct verdict verdict;
    if (!guard_check_url(&(struct config_fetch){0}, view_of(key->x5u), &verdict.detail)) {
        findings_add(findings, FINDING_WARNING,
                     "most verifiers fetch an x5u only from port 443 or 8443");
    }
    if (flaw) {
        findings_add(findings, FINDING_ERROR, "verifiers will refuse the certificate: %s", flaw);
        return;
    }
    if (!chain_check_time(key->grant.validity, now, "now", &verdict)) {
        findings_add(findings, FINDING_ERROR, "%s; nothing is signed with it", verdict.detail.text);
        return;
    }
    bool soon = validity_ends_soon(key->grant.validity, now);
    bool is_delegate = key->grant.authority.is_delegate;
    findings_add(findings, soon ? FINDING_WARNING : FINDING_OK,
                 "the %scertificate%s%s expires at %s%s", is_delegate ? "delegate " : "",
                 !spc.text[0]  ? ""
                 : is_delegate ? " under SPC "
                               : " for SPC ",
                 spc.text, clock_format(key->grant.validity.not_after).text,
                 soon ? "; renew it now" : "");
    if (trust) {
        check_own_chain(findings, key, trust, now);
    }
}

static void check_credential(struct findings *findings, const struct credential *credential,
                             const char *store_problem, const struct trust *trust)
{
    for (size_t i = 0; i < credential->keys_count; i++) {
        if (credential->keys[i].tokens.count > 0) {
            check_certificate(findings, credential, &credential->keys[i], trust);
        }
    }
    findings_about(findings, "credential", credential->name);
    if (store_problem) {
        findings_add(findings, FINDING_ERROR, "%s", store_problem);
        return;
    }
    for (size_t i = 0; credential->has_keys && i < credential->tokens.count; i++) {
        if (!credential_key_on(credential, credential->tokens.items[i], NULL)) {
            findings_add(
                findings, FINDING_ERROR, "%s on token '%s'; run 'stirvault cert %sinstall'",
                credential->has_revoked_key ? "its certificate is revoked"
                                            : "it has no certificate",
                credential->tokens.items[i], credential->store_dir ? "renew' or 'cert " : "");
        }
    }
}

static void check_credentials(struct findings *findings, const struct config *config,
                              const struct roster *roster, const struct trust *trust)
{
    struct error error;
    json_t *logged =
        config->credentials_count > 0 ? enroll_read_log(config, &error) : json_object();
    if (!logged) {
        findings_about(findings, "audit", NULL);
        findings_add(findings, FINDING_WARNING, "no store is compared with the log: %s",
                     error.text);
    }
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct config_credential *credential = &config->credentials[i];
        bool is_sound =
            !credential->store_dir || enroll_examine_store(config, credential, logged, &error);
        check_credential(findings, roster->credentials[i], is_sound ? NULL : error.text, trust);
    }
    json_decref(logged);
}

static bool check_loaded(struct findings *findings, const char *kind, const char *name,
                         const char *problem)
{
    if (problem) {
        findings_about(findings, kind, name);
        findings_add(findings, FINDING_ERROR, "%s", problem);
    }
    return !problem;
}

static bool check_all_loaded(struct findings *findings, const struct roster *roster)
{
    bool all = true;
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct credential *each = roster->credentials[i];
        all &= check_loaded(findings, "credential", each->name, each->keys_problem);
        all &= check_loaded(findings, "credential", each->name, each->limits.problem);
    }
    for (size_t i = 0; i < roster->clients_count; i++) {
        const struct client *each = roster->clients[i];
        all &= check_loaded(findings, "client", each->name, each->limits.problem);
    }
    return all;
}

/* A file that cannot be loaded is bad configuration, though the rest is checked all the same. */
static enum exit_status check(const struct arguments *arguments, struct config *config)
{
    struct findings findings = {.as_json = command_option(arguments, "json") != NULL};
    struct error error;
    struct roster *roster = roster_read(config, ROSTER_WHOLE, &error);
    if (!roster) {
        return command_fail(EXIT_FAILED, &error);
    }
    findings_about(&findings, "configuration", NULL);
    if (config_check_serves(config, &error)) {
        findings_add(&findings, FINDING_OK, "%s is valid", config->path);
    } else {
        findings_add(&findings, FINDING_ERROR, "%s", error.text);
    }
    bool all_loaded = check_all_loaded(&findings, roster);
    all_loaded &= check_dno(&findings, config, &roster->do_not_originate);
    for (size_t i = 0; i < config->tokens_count; i++) {
        check_token(&findings, config, roster, &config->tokens[i]);
        all_loaded &= !config->tokens[i].problem;
    }
    struct trust *trust = config->trust.present ? check_trust(&findings, config) : NULL;
    check_credentials(&findings, config, roster, trust);
    check_x5us(&findings, config, roster);
    all_loaded &= check_brands(&findings, config, roster);
    trust_release(trust);
    roster_release(roster);
    check_access(&findings, config);
    check_redirect(&findings, config);
    check_replay(&findings, config);
    check_audit(&findings, config);
    check_warehouse(&findings, config);
    check_containment(&findings, config);
    enum exit_status status = findings_close(&findings);
    return all_loaded ? status : EXIT_USAGE;
}

const struct command COMMAND_CHECK = {
    .name = "check",
    .summary = "Check the configuration, tokens, keys, certificates and trust",
    .details =
        "It makes a test signature with each key, and says what to mend. Warnings alone exit 0.",
    .options = {OPTION_CONFIG, OPTION_JSON},
    .run_configured = check,
    .needs = {CONFIG_ALL, CONFIG_ALL},
};
