#include "command.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"
#include "stirvault/shipper.h"

#include <inttypes.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <sys/param.h>

#define PAUSE_MS 1000
#define BACK_OFF_MAX_MS 15000
#define NAP_MS 100
#define KEPT_BYTES (64 * 1024 * 1024)

static atomic_bool stop;

static void on_signal(int number)
{
    (void)number;
    stop = true;
}

static void print_news(enum ship_news news, const char *text, void *context)
{
    bool *is_well = context;
    *is_well &= news == SHIP_LOSS;
    struct error error;
    error_set(&error, "%s%s", text, news == SHIP_LOSS ? "; what it lacks is sent again" : "");
    command_fail(EXIT_FAILED, &error);
}

static void log_news(enum ship_news news, const char *text, void *context)
{
    (void)context;
    static const char *const EVENTS[] = {[SHIP_DAMAGE] = "ship-damaged-record",
                                         [SHIP_UNREADABLE] = "ship-unreadable",
                                         [SHIP_FORK] = "ship-history-forked",
                                         [SHIP_LOSS] = "ship-warehouse-lost-records"};
    LOG(ERROR, EVENTS[news], log_text("detail", text));
}

static enum exit_status ship_once(struct shipper *shipper, const bool *is_well)
{
    struct error error;
    bool ok = shipper_run(shipper, &error);
    int64_t count = shipper_count(shipper);
    if (ok || count > 0) {
        printf("Shipped %" PRId64 " record%s.\n", count, count == 1 ? "" : "s");
    }
    if (!ok && stop) {
        error_set(&error, "stopped before the end");
    }
    if (!ok) {
        return command_fail(EXIT_FAILED, &error);
    }
    return *is_well ? EXIT_OK : EXIT_FAILED;
}

static enum exit_status follow(struct shipper *shipper, const struct config_warehouse *settings)
{
    log_open("shipper");
    LOG(INFO, "ship-started", log_text("url", settings->url), log_text("node", settings->node));
    for (int64_t back_off_ms = 0; !stop;) {
        struct error error;
        bool ok = shipper_run(shipper, &error);
        if (!ok && back_off_ms == 0 && !stop) {
            LOG(ERROR, "ship-failing", log_text("detail", error.text));
        } else if (ok && back_off_ms > 0) {
            LOG(INFO, "ship-recovered", log_number("records", shipper_count(shipper)));
        }
        back_off_ms = ok ? 0 : MIN(MAX(2 * back_off_ms, PAUSE_MS), BACK_OFF_MAX_MS);
        for (int64_t left = MAX(back_off_ms, PAUSE_MS); left > 0 && !stop; left -= NAP_MS) {
            clock_sleep_ms(NAP_MS);
        }
    }
    LOG(INFO, "ship-stopped", log_number("records", shipper_count(shipper)));
    log_flush();
    return EXIT_OK;
}

static enum exit_status ship(const struct arguments *arguments, struct config *config)
{
    struct error error;
    struct warehouse *warehouse = warehouse_open(&config->audit.warehouse, &error);
    if (!warehouse) {
        return command_fail(EXIT_USAGE, &error);
    }
    sigaction(SIGTERM, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART}, NULL);
    sigaction(SIGINT, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART}, NULL);
    signal(SIGPIPE, SIG_IGN);
    /* Or each batch would take its memory from the kernel anew, a page at a time. */
    mallopt(M_MMAP_THRESHOLD, KEPT_BYTES / 2);
    mallopt(M_TRIM_THRESHOLD, KEPT_BYTES);
    bool follows = command_option(arguments, "follow");
    bool is_well = true;
    struct shipper *shipper =
        shipper_new(&(struct shipper_orders){warehouse, &config->audit, config->verify.record_file,
                                             &stop, follows ? log_news : print_news, &is_well});
    enum exit_status status = !shipper ? command_fail(EXIT_FAILED, &(struct error){"out of memory"})
                              : follows ? follow(shipper, &config->audit.warehouse)
                                        : ship_once(shipper, &is_well);
    shipper_free(shipper);
    warehouse_close(warehouse);
    return status;
}

const struct command COMMAND_AUDIT_SHIP = {
    .name = "audit ship",
    .summary = "Send new records to the warehouse",
    .details = "It sends the audit log and verify.record-file to audit.warehouse, and makes the\n"
               "tables there. It needs no token, and may be killed at any point.",
    .options = {OPTION_CONFIG,
                {"follow", NULL, "go on as records are written, and through outages", false}},
    .run_configured = ship,
    .needs = {CONFIG_VERIFY},
};
