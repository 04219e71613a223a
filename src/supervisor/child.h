/* One of the supervisor's child processes, and what it has said. */
#pragma once

#include "stirvault/audit.h"
#include "stirvault/digest.h"
#include "stirvault/error.h"
#include "stirvault/list.h"
#include "stirvault/wire.h"

#include <sys/types.h>

struct child {
    struct list_node node;
    char token[72];       /* empty for the front */
    struct digest digest; /* of all that a custodian takes from the configuration */
    uint64_t pin_stamp;   /* of its PIN file, when a reload last had it proved */

    pid_t pid;   /* 0 while it is not running */
    int control; /* -1 then too */
    int link;    /* the front's end of a custodian's link, until it is handed over */
    int64_t heard_ms;
    int64_t stop_by_ms; /* 0 until it is told to stop */
    bool killed;

    enum state_code state;
    bool has_served; /* this process has been ready */
    struct buffer usable;
    struct error problem;
    char chain[AUDIT_CHAIN_MAX]; /* a custodian's, once it has begun one */
    bool start_recorded;

    /* The supervisor's plans for it: */
    bool kept;      /* a reload under way needs it as it is */
    bool founding;  /* it was started with the server, and has not reported yet */
    int64_t due_ms; /* when to start it again, or to retire it */
    int64_t back_off_ms;
};

/* A custodian of `token`, or the front if that is null. Null without memory. */
struct child *child_new(const char *token);
void child_free(struct child *child);

/* Start the process. The front gets the listening socket and any directory for trust, and a
 * custodian a packed configuration. */
bool child_start_front(struct child *child, const char *user, int listener, int trust_dir,
                       struct error *error);
bool child_start_custodian(struct child *child, int pack, struct error *error);

/* Takes in what it has sent. */
void child_read(struct child *child);

/* Tells it to finish and exit, and gives it this long. */
void child_stop(struct child *child, int64_t patience_ms);

/* Kills it if it is frozen or overstays, and collects it once it has exited, which makes this
 * return true. */
bool child_tend(struct child *child, bool *exited_cleanly);

/* The supervisor was paused, and perhaps its children with it: their silence proves nothing. */
void child_excuse_silence(void);

/* Sets the environment that children inherit, unless the operator has. Call it before any thread
 * starts. */
void child_tune_allocator(void);
