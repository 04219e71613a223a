/* `serve` and `reload`. */
#include "command.h"

#include "stirvault/control.h"
#include "stirvault/program.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define RELOAD_WAIT_SECONDS 300

/* The supervisor takes this process's place, so that it keeps the id and the name. */
static enum exit_status serve(const struct arguments *arguments)
{
    char program[PATH_MAX];
    struct error error;
    if (program_find("supervisor", program, &error)) {
        execl(program, program_invocation_name, "serve", "-c", command_config_path(arguments),
              (char *)NULL);
        error_set(&error, "cannot run %.400s: %s", program, strerror(errno));
    }
    return command_fail(EXIT_FAILED, &error);
}

const struct command COMMAND_SERVE = {
    .name = "serve",
    .summary = "Run the server in the foreground",
    .details =
        "It logs JSON lines on standard error. SIGHUP reloads the configuration, and SIGTERM\n"
        "finishes the requests under way and exits.",
    .options = {OPTION_CONFIG},
    .run = serve,
};

static enum exit_status reload(const struct arguments *arguments)
{
    struct error error;
    int64_t seconds = RELOAD_WAIT_SECONDS;
    if (!command_integer(arguments, "wait", 1, 86400, &seconds, &error)) {
        return command_fail(EXIT_USAGE, &error);
    }
    struct control_call call = {{.type = FRAME_REQUEST, .code = CONTROL_RELOAD},
                                command_config_path(arguments),
                                .timeout_ms = seconds * 1000};
    size_t servers = 0;
    if (!control_ask(&call, &servers, &error) ||
        !(servers > 0 ||
          FAIL(&error,
               "no server is running on this host with %s, as root, you or that file's owner",
               call.config_path))) {
        return command_fail(EXIT_FAILED, &error);
    }
    puts("Reloaded.");
    return EXIT_OK;
}

const struct command COMMAND_RELOAD = {
    .name = "reload",
    .summary = "Have the running server take in its configuration anew",
    .details =
        "It waits until the change is in force, and exits 1 with the reason if any of it failed.\n"
        "Unless the YAML itself has a mistake, what the file takes away applies even then.",
    .options = {OPTION_CONFIG, {"wait", "SECONDS", "how long to wait (default 300)", false}},
    .run = reload,
};
