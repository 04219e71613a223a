/* What every command shares: its place in the table, its arguments and its way of reporting. */
#pragma once

#include "stirvault/roster.h"
#include "stirvault/token_access.h"

#define COMMAND_OPTIONS_MAX 12

struct command_option {
    const char *name;
    const char *value_name; /* null for a switch */
    const char *help;
    bool required;
};

#define OPTION_CONFIG                                                                  \
    {                                                                                  \
        "config", "FILE", "the configuration (default " CONFIG_DEFAULT_PATH ")", false \
    }
#define OPTION_TOKEN                                              \
    {                                                             \
        "token", "NAME", "the token, if there are several", false \
    }
#define OPTION_AUDIT_DIR                                                   \
    {                                                                      \
        "dir", "DIR", "a copy of the log, not the one in state-dir", false \
    }
#define OPTION_CREDENTIAL                                                   \
    {                                                                       \
        "credential", "NAME", "the credential, if there are several", false \
    }
#define OPTION_YES                                        \
    {                                                     \
        "yes", NULL, "do not ask for confirmation", false \
    }
#define OPTION_ACCEPT_LOSS                                                             \
    {                                                                                  \
        "accept-loss", NULL, "go on though a store seems lost, and record that", false \
    }
#define OPTION_JSON                           \
    {                                         \
        "json", NULL, "report as JSON", false \
    }

struct arguments {
    const struct command *command;
    const char *values[COMMAND_OPTIONS_MAX];
    const char *operand;
};

struct command {
    const char *name;    /* one word or two */
    const char *operand; /* what it takes after the options, if anything; in [] if optional */
    const char *summary;
    const char *details; /* may be null */
    struct command_option options[COMMAND_OPTIONS_MAX];
    enum exit_status (*run)(const struct arguments *arguments);
    /* Or this, with the configuration that -c names; with the defaults, if --dir or --module stands
     * in for it. */
    enum exit_status (*run_configured)(const struct arguments *arguments, struct config *config);
    struct config_needs needs; /* all that it reads of that configuration */
};

/* Parses the words after the command's name, and runs it or shows its help. */
enum exit_status command_run(const struct command *command, int argc, char **argv);

/* The option's value, "" for a switch that is on, or null. */
const char *command_option(const struct arguments *arguments, const char *name);

/* Leaves `*value` alone if the option is not given. */
bool command_integer(const struct arguments *arguments, const char *name, int64_t min, int64_t max,
                     int64_t *value, struct error *error);

/* Likewise, in any form that clock_parse reads. */
bool command_time(const struct arguments *arguments, const char *name, int64_t *time,
                  struct error *error);

const char *command_config_path(const struct arguments *arguments);

/* The caller frees them. */
certificate_list *command_read_certificates(const char *path, struct error *error);

/* The token that --token names; it may be left out where there is only one. */
const struct config_token *command_token(const struct arguments *arguments,
                                         const struct config *config, struct error *error);

/* The same for --credential. */
const struct config_credential *command_credential(const struct arguments *arguments,
                                                   const struct config *config,
                                                   struct error *error);

/* Borrows from both. */
struct wanted_key command_wanted_key(const struct credential *credential,
                                     const struct roster_key *key);

/* True with --yes, or if someone at a terminal types `word`. */
bool command_confirm(const struct arguments *arguments, const char *warning, const char *word,
                     struct error *error);

/* Prints the error and returns `status`. */
enum exit_status command_fail(enum exit_status status, const struct error *error);

extern const struct command COMMAND_SERVE;
extern const struct command COMMAND_RELOAD;
extern const struct command COMMAND_LAB;
extern const struct command COMMAND_CHECK;
extern const struct command COMMAND_STATUS;
extern const struct command COMMAND_INSPECT;
extern const struct command COMMAND_TOKEN_LIST;
extern const struct command COMMAND_TOKEN_PROBE;
extern const struct command COMMAND_TOKEN_RETRY;
extern const struct command COMMAND_KEY_LIST;
extern const struct command COMMAND_KEY_GENERATE;
extern const struct command COMMAND_CERT_VERIFY;
extern const struct command COMMAND_CLIENT_SECRET;
extern const struct command COMMAND_AUDIT_VERIFY;
extern const struct command COMMAND_AUDIT_FIND;
extern const struct command COMMAND_AUDIT_SHIP;
extern const struct command COMMAND_BACKUP;
extern const struct command COMMAND_AUDIT_ACKNOWLEDGE;
extern const struct command COMMAND_AUDIT_CONFIRM_CLOCK;
extern const struct command COMMAND_KEY_REPORT;
extern const struct command COMMAND_KEY_DELETE;
extern const struct command COMMAND_CSR;
extern const struct command COMMAND_CERT_LINT;
extern const struct command COMMAND_CERT_LIST;
extern const struct command COMMAND_CERT_INSTALL;
extern const struct command COMMAND_CERT_RENEW;
extern const struct command COMMAND_CERT_ROLLBACK;
extern const struct command COMMAND_CERT_MEND;
extern const struct command COMMAND_CERT_REVOKE;
