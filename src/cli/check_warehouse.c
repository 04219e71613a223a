/* The part of `check` that is about the warehouse. No call depends on it, so it only warns. */
#include "check.h"

#include "stirvault/audit_shipped.h"
#include "stirvault/shipper.h"

#define LAG_MAX_SECONDS 900

static void check_lag(struct findings *findings, const struct config_audit *audit)
{
    int64_t until = shipped_until(audit);
    const char *effect = audit->retention_days > 0 ? "; retention waits for it" : "";
    if (until == 0) {
        findings_add(findings, FINDING_WARNING,
                     "'stirvault audit ship' has not yet caught up with this node%s", effect);
    } else if (!clock_within(clock_unix(), until, LAG_MAX_SECONDS)) {
        findings_add(findings, FINDING_WARNING, "'stirvault audit ship' last caught up at %s%s",
                     clock_format(until).text, effect);
    }
}

void check_warehouse(struct findings *findings, const struct config *config)
{
    const struct config_warehouse *settings = &config->audit.warehouse;
    if (!settings->url) {
        return;
    }
    findings_about(findings, "warehouse", NULL);
    struct error error;
    bool has_tables = false;
    struct warehouse *warehouse = warehouse_open(settings, &error);
    if (warehouse && shipper_try(warehouse, &has_tables, &error)) {
        findings_add(findings, FINDING_OK, "%s answers, and database '%s' %s", settings->url,
                     settings->database, has_tables ? "has the tables" : "has no tables yet");
    } else {
        findings_add(findings, FINDING_WARNING, "%s", error.text);
    }
    warehouse_close(warehouse);
    check_lag(findings, &config->audit);
}
