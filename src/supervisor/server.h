/* All that a supervisor holds. One thread uses it. */
#pragma once

#include "callers.h"
#include "post.h"
#include "tenants.h"

struct server {
    const char *path;
    struct config *first; /* for the settings that only a restart changes; null until it is read */
    struct tenants tenants;
    struct crew crew;
    struct post post;
    struct callers callers;
    bool has_served;  /* start-up has succeeded */
    bool is_founding; /* it may yet turn out that every credential is refused */
    bool stopping;
    enum exit_status exit_status;
};

void server_stop(struct server *server, enum exit_status status);

/* Stops with this reason, as a log line and an exit status. */
void server_refuse_start(struct server *server, enum exit_status status, const struct error *error);

/* Stops unless `ok`, which tells whether there was memory to apply a change. */
void server_require_memory(struct server *server, bool ok);

/* What is done once, before there are children: listening for commands, and then the rest. */
void server_open_control(struct server *server);
bool server_prepare(struct server *server, const struct config *config, enum exit_status *status,
                    struct error *error);

/* Settles the roster, and passes it on: to the custodians first, so that the front finds its keys.
 * True if keys that had been refused now serve. */
bool server_apply(struct server *server, bool retries);

/* Whether every child is known to follow what is served now. */
bool server_is_in_step(const struct server *server);

/* Ends a server that has only just started, if it turns out that every credential is refused. */
void server_judge_founding(struct server *server);
