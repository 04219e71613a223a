#include "command.h"
#include "supervisor.h"

static enum exit_status run(const struct arguments *arguments)
{
    return supervisor_run(command_config_path(arguments));
}

const struct command COMMAND_SERVE = {
    .name = "serve",
    .summary = "Run the server in the foreground",
    .details =
        "It logs JSON lines on standard error. SIGHUP reloads the configuration, and SIGTERM\n"
        "finishes the requests under way and exits.",
    .options = {OPTION_CONFIG},
    .run = run,
};
