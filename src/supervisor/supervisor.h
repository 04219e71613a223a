/* The state of `stirvault serve`, which has one thread. supervisor.c keeps the children running,
 * and reload.c moves them from one configuration to the next. */
#pragma once

#include "child.h"
#include "sockets.h"

#include "stirvault/config.h"

/* A configuration, and the copy of it that children start from. A child that crashes comes back
 * with what was serving, whatever the file says by then. */
struct generation {
    struct config *config;
    int pack;
    int records; /* verify.record-file, open; or -1 */
};

enum reload_phase {
    RELOAD_IDLE,
    RELOAD_CUSTODIANS, /* new custodians are proving their keys */
    RELOAD_FRONT,      /* the front is loading */
};

/* Live files that could not be taken in are tried again, as the reason may pass. */
struct live_watch {
    uint64_t tried_stamp;
    int64_t retry_ms;
    int64_t back_off_ms;
};

struct supervisor {
    const char *path;
    struct sockets sockets;
    int trust_dir;             /* the front's; -1 if it cannot be had */
    bool reload_failed;        /* the last one */
    struct generation serving; /* no config until start-up has succeeded */
    struct child *front;
    struct list custodians;
    struct list retiring;

    enum reload_phase phase;
    struct generation next;
    struct list candidates;
    int64_t phase_deadline_ms;
    bool reload_wanted;
    int64_t next_watch_ms; /* when to look at the live files again */
    struct live_watch live[LIVE_COUNT];
    int64_t last_tend_ms;
    struct config *latest; /* the last that was read, for its state directory */
    int64_t next_audit_ms; /* after a failure to write the audit log */

    bool stopping;
    enum exit_status exit_status;
};

/* Runs until a signal or a failed start-up stops it. */
enum exit_status supervisor_run(const char *path);

void supervisor_stop(struct supervisor *supervisor, enum exit_status status);

/* Starts the front if it is not running, and sends it a configuration. */
bool supervisor_configure_front(struct supervisor *supervisor, const struct generation *generation,
                                struct error *error);

/* Starts on the way to serving what is on disk: all of it, or only one kind of live files anew.
 * Start-up is the first reload. */
void reload_begin(struct supervisor *supervisor, enum config_live only);
/* Takes the next step, if the children's reports allow it. */
void reload_advance(struct supervisor *supervisor);
/* Drops a reload under way. */
void reload_abandon(struct supervisor *supervisor);

/* Ends start-up with this reason, as a log line and an exit status. */
void reload_fail_start_up(struct supervisor *supervisor, enum exit_status status,
                          const struct error *error);

void generation_free(struct generation *generation);

/* Tells the front whether the last reload failed. */
void supervisor_tell_of_reload(const struct supervisor *supervisor);
