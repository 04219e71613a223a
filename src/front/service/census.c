#include "census.h"

#include <stdlib.h>
#include <string.h>

struct grave {
    struct list_node node;
    char token[sizeof((struct link *)NULL)->token];
    struct token_totals totals;
};

static struct grave *find_grave(const struct list *graves, const char *token)
{
    struct grave *grave = list_first(graves);
    while (grave && strcmp(grave->token, token) != 0) {
        grave = list_next(&grave->node);
    }
    return grave;
}

static void add_link(struct token_totals *totals, const struct link *link)
{
    totals->signatures += link->signatures;
    totals->failures += link->failures;
    totals->recoveries += link->counts.recoveries;
    totals->audit_records += link->counts.audit_records;
    totals->starts++;
}

void census_bury(struct list *graves, const struct link *link)
{
    struct grave *grave = find_grave(graves, link->token);
    if (!grave) {
        grave = calloc(1, sizeof *grave);
        if (!grave) {
            return;
        }
        memcpy(grave->token, link->token, sizeof grave->token);
        list_append(graves, &grave->node);
    }
    add_link(&grave->totals, link);
}

/* Why the link cannot sign with all that the roster has on its token, or null. */
static const char *find_problem(const struct link *link, const struct roster *roster)
{
    if (link->stalled || link->state != STATE_READY) {
        return link->stalled ? "no answer within timeout-ms" : link->problem.text;
    }
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct key_report *report = link_report(link, roster->credentials[i]);
        if (report && report->code == KEY_REFUSED) {
            return report->problem;
        }
    }
    return NULL;
}

struct token_status census_take(const struct list *links, const struct list *graves,
                                const struct roster *roster, const char *token)
{
    const struct grave *grave = find_grave(graves, token);
    struct token_status status = {.problem = {"no custodian is running for it"}};
    if (grave) {
        status.totals = grave->totals;
    }
    for (const struct link *link = list_first(links); link; link = list_next(&link->node)) {
        if (strcmp(link->token, token) != 0) {
            continue;
        }
        add_link(&status.totals, link);
        if (link->fd < 0 || link->state == STATE_LEAVING) {
            continue;
        }
        const char *problem = find_problem(link, roster);
        status.up |= !problem;
        error_set(&status.problem, "%s", problem ? problem : "");
        status.sessions += link->sessions;
        status.busy += link->in_flight < link->sessions ? link->in_flight : link->sessions;
        status.audit_failing |= link->counts.audit_failing != 0;
        status.seal_overdue |= link->counts.seal_overdue != 0;
        status.retention_held |= link->counts.retention_held != 0;
        int64_t since = link->counts.unsealed_since;
        if (since != 0 && (status.unsealed_since == 0 || since < status.unsealed_since)) {
            status.unsealed_since = since;
        }
    }
    return status;
}
