/* `cert install`, `cert renew`, `cert rollback`, `cert mend` and `cert revoke`. */
#include "key_option.h"
#include "output.h"

#include "stirvault/enroll.h"
#include "stirvault/trust_feeds.h"

#include <string.h>

#define WAIT_SECONDS 300
#define OPTION_WAIT                                                                               \
    {                                                                                             \
        "wait", "SECONDS", "how long to wait for the CA, the validity and the x5u (default 300)", \
            false                                                                                 \
    }

/* A switch judges a chain by our own trust, and must not leave a fresh call before its validity. */
#define SWITCH_NEEDS                                                       \
    {                                                                      \
        CONFIG_ALL & ~CONFIG_CLIENTS, .files = CONFIG_TRUST | CONFIG_FETCH \
    }

typedef bool enrollment_action(const struct arguments *arguments, struct enrollment *enrollment,
                               struct error *error);

static void report(const struct enrollment *enrollment, const char *progress)
{
    printf("%s: ", enrollment->credential->name);
    output_text(stdout, view_of(progress));
    putchar('\n');
    fflush(stdout);
}

/* A store that cannot be read is as bad as a bad configuration: running it again will not help. */
static enum exit_status act_on(const struct arguments *arguments, struct enrollment enrollment,
                               enrollment_action *action)
{
    struct error error;
    const struct config_credential *credential = enrollment.credential;
    enrollment.lock = -1;
    bool opened = !credential->store_dir || enroll_open(&enrollment, &error);
    bool sound = opened && (!credential->store_dir || enroll_check_store(&enrollment, &error));
    enum exit_status status = sound && action(arguments, &enrollment, &error) ? EXIT_OK
                              : opened || enrollment.lock < 0                 ? EXIT_FAILED
                                                                              : EXIT_USAGE;
    if (status != EXIT_OK) {
        error_prefix(&error, "%s", credential->name);
        command_fail(status, &error);
    }
    enroll_close(&enrollment);
    return status;
}

enum scope {
    ONE_CREDENTIAL,
    ONE_MANAGED,
    EVERY_MANAGED, /* unless --credential names one, as it must to accept a loss */
};

static bool check_managed(const struct config_credential *credential, struct error *error)
{
    return credential->store_dir ||
           FAIL(error, "credential '%s' has no `managed` section", credential->name);
}

/* On the one credential, or on every managed one if that is null. */
static enum exit_status act_on_each(const struct arguments *arguments, struct enrollment enrollment,
                                    enrollment_action *action)
{
    const struct config *config = enrollment.config;
    const struct config_credential *only = enrollment.credential;
    enum exit_status worst = EXIT_OK;
    bool acted = false;
    for (size_t i = 0; i < config->credentials_count; i++) {
        enrollment.credential = &config->credentials[i];
        if (only ? enrollment.credential == only : enrollment.credential->store_dir != NULL) {
            enum exit_status status = act_on(arguments, enrollment, action);
            worst = status > worst ? status : worst;
            acted = true;
        }
    }
    if (!acted) {
        puts("No credential has a `managed` section, so there is nothing to do.");
    }
    return worst;
}

static enum exit_status act(const struct arguments *arguments, struct config *config,
                            enum scope scope, enrollment_action *action)
{
    struct enrollment enrollment = {.config = config,
                                    .wait_seconds = WAIT_SECONDS,
                                    .report = report,
                                    .accepts_loss =
                                        command_option(arguments, "accept-loss") != NULL};
    struct error error;
    bool every = scope == EVERY_MANAGED && !command_option(arguments, "credential") &&
                 !enrollment.accepts_loss;
    enrollment.credential = every ? NULL : command_credential(arguments, config, &error);
    if (!(every || enrollment.credential) ||
        !command_integer(arguments, "wait", 0, 86400, &enrollment.wait_seconds, &error) ||
        !(every || scope == ONE_CREDENTIAL || check_managed(enrollment.credential, &error))) {
        return command_fail(EXIT_USAGE, &error);
    }
    json_t *logged = enroll_read_log(config, &error);
    struct roster *roster = logged ? roster_read(config, ROSTER_KEYS, &error) : NULL;
    struct trust *trust =
        roster && config->trust.present ? trust_feeds_load_once(config, &error) : NULL;
    enrollment.roster = roster;
    enrollment.trust = trust;
    enrollment.logged = logged;
    enum exit_status status = roster && (trust || !config->trust.present)
                                  ? act_on_each(arguments, enrollment, action)
                                  : command_fail(EXIT_FAILED, &error);
    trust_release(trust);
    roster_release(roster);
    json_decref(logged);
    return status;
}

static bool install(const struct arguments *arguments, struct enrollment *enrollment,
                    struct error *error)
{
    struct key_option option = {0};
    bool is_named_well = key_option_read_name(&option, arguments, error);
    struct installation installation = {
        .chain = is_named_well ? command_read_certificates(arguments->operand, error) : NULL,
        .label = option.key.label,
        .x5u = command_option(arguments, "x5u"),
        .on_token = command_option(arguments, "on-token") != NULL,
    };
    bool ok = installation.chain && enroll_install(enrollment, &installation, error);
    certificates_free(installation.chain);
    key_option_close(&option);
    return ok;
}

static enum exit_status run_install(const struct arguments *arguments, struct config *config)
{
    return act(arguments, config, ONE_CREDENTIAL, install);
}

const struct command COMMAND_CERT_INSTALL = {
    .name = "cert install",
    .operand = "CHAIN",
    .summary = "Take a certificate that was obtained by hand, and switch to it",
    .details =
        "It checks the key, the chain, the SPC and the dates first. Where each token has a key of\n"
        "its own, run it once for each; the last one switches.",
    .options = {OPTION_CONFIG,
                OPTION_CREDENTIAL,
                {"label", "LABEL", "the key's label or URI, if its public half does not find it",
                 false},
                OPTION_ID,
                {"x5u", "URL", "where the chain is published already", false},
                {"on-token", NULL, "store the certificate on the token too", false},
                OPTION_WAIT,
                OPTION_ACCEPT_LOSS},
    .run_configured = run_install,
    .needs = SWITCH_NEEDS,
};

static bool renew(const struct arguments *arguments, struct enrollment *enrollment,
                  struct error *error)
{
    return enroll_renew(enrollment,
                        command_option(arguments, "afresh")  ? RENEW_AFRESH
                        : command_option(arguments, "force") ? RENEW_NOW
                                                             : RENEW_IF_DUE,
                        error);
}

static enum exit_status run_renew(const struct arguments *arguments, struct config *config)
{
    return act(arguments, config, EVERY_MANAGED, renew);
}

const struct command COMMAND_CERT_RENEW = {
    .name = "cert renew",
    .summary = "Renew the managed credentials that are due, through ACME",
    .details = "It is safe to run at any time, twice at once, or again after it was killed.",
    .options = {OPTION_CONFIG,
                {"credential", "NAME", "only this credential", false},
                {"force", NULL, "renew even if it is not due", false},
                {"afresh", NULL, "the same, and give up a renewal that is half done", false},
                OPTION_WAIT,
                OPTION_ACCEPT_LOSS},
    .run_configured = run_renew,
    .needs = SWITCH_NEEDS,
};

static bool roll_back(const struct arguments *arguments, struct enrollment *enrollment,
                      struct error *error)
{
    (void)arguments;
    return enroll_roll_back(enrollment, error);
}

static enum exit_status run_rollback(const struct arguments *arguments, struct config *config)
{
    return act(arguments, config, ONE_MANAGED, roll_back);
}

const struct command COMMAND_CERT_ROLLBACK = {
    .name = "cert rollback",
    .summary = "Go back to the previous certificate",
    .details = "It makes the same checks as any switch. Running it again goes forward again.",
    .options = {OPTION_CONFIG, OPTION_CREDENTIAL, OPTION_WAIT, OPTION_ACCEPT_LOSS},
    .run_configured = run_rollback,
    .needs = SWITCH_NEEDS,
};

static enum exit_status run_rebuild(const struct arguments *arguments, struct config *config)
{
    struct error error;
    const struct config_credential *credential = command_credential(arguments, config, &error);
    if (!credential || !check_managed(credential, &error)) {
        return command_fail(EXIT_USAGE, &error);
    }
    json_t *logged = enroll_read_log(config, &error);
    struct enrollment enrollment = {config,
                                    credential,
                                    .report = report,
                                    .logged = logged,
                                    .accepts_loss =
                                        command_option(arguments, "accept-loss") != NULL,
                                    .lock = -1};
    bool ok =
        (logged && enroll_rebuild(&enrollment, &error)) || FAIL_IN(&error, "%s", credential->name);
    enroll_close(&enrollment);
    json_decref(logged);
    return ok ? EXIT_OK : command_fail(EXIT_FAILED, &error);
}

const struct command COMMAND_CERT_MEND = {
    .name = "cert mend",
    .summary = "Mend a store from its version files and the audit log",
    .details = "It puts back the revocations that only the log has. If active.json is lost or "
               "behind, the\n"
               "newest version that is not revoked becomes current. A store that is in order is "
               "left as it is.",
    .options = {OPTION_CONFIG, OPTION_CREDENTIAL, OPTION_ACCEPT_LOSS},
    .run_configured = run_rebuild,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS},
};

/* RFC 5280's code, or -1. */
static int reason_of(const struct arguments *arguments)
{
    static const char *const REASONS[] = {
        "unspecified",         "key-compromise", "",
        "affiliation-changed", "superseded",     "cessation-of-operation"};
    const char *given = command_option(arguments, "reason");
    for (size_t code = 0; code < ARRAY_LEN(REASONS); code++) {
        if (!given || (given[0] && strcmp(given, REASONS[code]) == 0)) {
            return (int)code;
        }
    }
    return -1;
}

/* Only asking the CA needs more of the configuration. */
static enum exit_status run_revoke(const struct arguments *arguments, struct config *config)
{
    struct error error;
    bool locally = command_option(arguments, "locally") != NULL;
    struct config_needs for_ca = {CONFIG_TOKENS | CONFIG_CREDENTIALS | CONFIG_FETCH, CONFIG_FETCH};
    struct config *needed = locally ? config_hold(config) : config_refresh(config, for_ca, &error);
    struct enrollment enrollment = {needed,
                                    needed ? command_credential(arguments, needed, &error) : NULL,
                                    .wait_seconds = WAIT_SECONDS, report, .lock = -1};
    const struct config_credential *credential = enrollment.credential;
    int64_t number = 0;
    bool usable = credential &&
                  (check_managed(credential, &error) ||
                   FAIL_IN(&error, "to stop it signing, remove it and its clients, and reload")) &&
                  (reason_of(arguments) >= 0 || FAIL(&error, "unknown --reason; see --help")) &&
                  command_integer(arguments, "version", 1, INT32_MAX, &number, &error) &&
                  command_confirm(arguments, "Revoking cannot be undone", credential->name, &error);
    bool ok =
        usable && (enroll_revoke(&enrollment, number, reason_of(arguments), locally, &error) ||
                   FAIL_IN(&error, "%s", credential->name));
    enroll_close(&enrollment);
    config_release(needed);
    return ok ? EXIT_OK : command_fail(usable ? EXIT_FAILED : EXIT_USAGE, &error);
}

const struct command COMMAND_CERT_REVOKE = {
    .name = "cert revoke",
    .summary = "Revoke a certificate through ACME, and stop signing with it",
    .details = "A REASON is unspecified, key-compromise, affiliation-changed, superseded or\n"
               "cessation-of-operation. It exits 0 only once no server on this host signs with it.",
    .options = {OPTION_CONFIG,
                OPTION_CREDENTIAL,
                {"version", "N", "this version, not the current one", false},
                {"reason", "REASON", "why (default unspecified)", false},
                {"locally", NULL, "only stop using it, without asking the CA", false},
                OPTION_YES},
    .run_configured = run_revoke,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS},
};
