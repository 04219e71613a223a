#include "census.h"

#include <stdlib.h>
#include <string.h>

struct grave {
    struct list_node node;
    char token[sizeof((struct link *)NULL)->token];
    struct token_totals totals;
};

static struct grave *find_grave(const struct dispatch *dispatch, const char *token)
{
    struct grave *grave = list_first(&dispatch->graves);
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

void census_bury(struct dispatch *dispatch, const struct link *link)
{
    struct grave *grave = find_grave(dispatch, link->token);
    if (!grave) {
        grave = calloc(1, sizeof *grave);
        if (!grave) {
            return;
        }
        memcpy(grave->token, link->token, sizeof grave->token);
        list_append(&dispatch->graves, &grave->node);
    }
    add_link(&grave->totals, link);
}

struct token_status census_take(const struct dispatch *dispatch, const char *token)
{
    const struct grave *grave = find_grave(dispatch, token);
    struct token_status status = {.problem = {"no custodian is running for it"}};
    if (grave) {
        status.totals = grave->totals;
    }
    for (const struct link *link = list_first(&dispatch->links); link;
         link = list_next(&link->node)) {
        if (strcmp(link->token, token) != 0) {
            continue;
        }
        add_link(&status.totals, link);
        if (link->fd < 0 || link->state == STATE_LEAVING) {
            continue;
        }
        status.up |= link->state == STATE_READY && !link->stalled;
        error_set(&status.problem, "%s",
                  link->stalled ? "no answer within timeout-ms" : link->problem.text);
        status.sessions += link->sessions;
        status.busy += link->in_flight < link->sessions ? link->in_flight : link->sessions;
        status.audit_failing |= link->counts.audit_failing != 0;
        int64_t since = link->counts.unsealed_since;
        if (since != 0 && (status.unsealed_since == 0 || since < status.unsealed_since)) {
            status.unsealed_since = since;
        }
    }
    return status;
}
