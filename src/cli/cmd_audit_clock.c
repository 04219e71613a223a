#include "command.h"

#include "stirvault/audit_state.h"
#include "stirvault/clock.h"

#include <stdio.h>
#include <unistd.h>

static enum exit_status confirm(const struct arguments *arguments, struct config *config)
{
    const struct config_audit *audit = &config->audit;
    struct error why;
    if (!audit_clock_is_held(audit, &why)) {
        printf("The clock is not in doubt.\n");
        return EXIT_OK;
    }
    struct error warning;
    error_set(&warning, "Retention is held, since %.200s. The clock now says %s%s%s", why.text,
              clock_format(clock_unix()).text,
              audit->retention_days > 0 ? ", so it will delete records from before " : "",
              audit->retention_days > 0 ? audit_cutoff(audit->retention_days).text : "");
    struct error error;
    if (!command_confirm(arguments, warning.text, "confirm", &error)) {
        return command_fail(EXIT_USAGE, &error);
    }
    if (!audit_record(
            audit, AUDIT_KIND_COMMAND, "clock-confirmed",
            json_pack("{siso}", "uid", (int)getuid(), "doubt", json_text(view_of(why.text))),
            &error) ||
        !audit_clock_confirm(audit, &error)) {
        return command_fail(EXIT_FAILED, &error);
    }
    printf("The clock is confirmed at %s.\n", clock_format(clock_unix()).text);
    return EXIT_OK;
}

const struct command COMMAND_AUDIT_CONFIRM_CLOCK = {
    .name = "audit confirm-clock",
    .summary = "Let retention go on after the clock has jumped",
    .details = "Check the clock first: what retention deletes cannot be brought back.",
    .options = {OPTION_CONFIG, OPTION_YES},
    .run_configured = confirm,
};
