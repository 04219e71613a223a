#include "events.h"

#include "stirvault/token_access.h"

static token_observer *the_observer;
static void *the_context;

void token_observe(token_observer *observer, void *context)
{
    the_observer = observer;
    the_context = context;
}

void events_report(const char *event, json_t *members)
{
    if (the_observer) {
        the_observer(event, members, the_context);
    } else {
        json_decref(members);
    }
}
