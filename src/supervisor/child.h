/* One of the supervisor's child processes, and what it has said. */
#pragma once

#include "stirvault/audit.h"
#include "stirvault/error.h"
#include "stirvault/key_reports.h"
#include "stirvault/list.h"

#include <sys/types.h>

struct child {
    struct list_node node;
    char token[72]; /* empty for the front */
    bool is_scout;  /* a custodian that is only there to see whether a fresh module finds a key */

    pid_t pid;   /* 0 while it is not running */
    int control; /* -1 then too */
    int link;    /* the front's end of a custodian's link, until it is handed over */
    int64_t heard_ms;
    int64_t stop_by_ms; /* 0 until it is told to stop */
    bool killed;

    /* Serials: of the last order, of the last that it has confirmed, and of the last that it must.
     */
    uint64_t ordered;
    uint64_t confirmed;
    uint64_t binding;
    int64_t confirm_by_ms;

    enum state_code state;
    bool has_served; /* this process has been ready */
    bool can_sign;
    struct key_reports keys;
    struct error problem;
    char chain[AUDIT_CHAIN_MAX]; /* a custodian's, once it has begun one */
    bool start_recorded;

    int64_t due_ms; /* when to start it again, or to retire it */
    int64_t back_off_ms;
};

/* A custodian of `token`, or the front if that is null. */
void child_init(struct child *child, const char *token);
void child_close(struct child *child);

/* Start the process. The front gets the listening socket and any directory for trust, and a
 * custodian its charter. */
bool child_start_front(struct child *child, const char *user, int listener, int trust_dir,
                       struct error *error);
bool child_start_custodian(struct child *child, int charter, struct error *error);

/* Takes in what it has sent. */
void child_read(struct child *child);

/* Sends a parcel that it is to confirm. With a `confirm_ms`, it is killed unless it has confirmed,
 * or exited, by then. */
void child_order(struct child *child, enum frame_type type, int parcel, int64_t confirm_ms);
/* Every order; and for the second, those with a `confirm_ms`. */
bool child_has_confirmed(const struct child *child);
bool child_owes_confirmation(const struct child *child);

/* How a key fares with a custodian, best first. */
enum prospect {
    PROSPECT_SIGNS,
    PROSPECT_PENDING,
    PROSPECT_DOWN, /* the token is, for a reason that may pass by itself */
    PROSPECT_REFUSED,
    PROSPECT_NONE,
};

/* `why` is set unless it signs. */
enum prospect child_prospect(const struct child *child, const struct digest *id, struct error *why);

void child_kill(struct child *child, const char *why);

/* Puts off its next start, for longer each time. */
void child_plan_restart(struct child *child, int64_t longest_ms);
bool child_is_due(const struct child *child);

/* Tells it to finish and exit, and gives it this long. */
void child_stop(struct child *child, int64_t patience_ms);

/* Kills it if it is frozen, overstays or fails to confirm, and collects it once it has exited,
 * which makes this return true. */
bool child_tend(struct child *child, bool *exited_cleanly);

/* The supervisor was paused, and perhaps its children with it: their silence proves nothing. */
void child_excuse_silence(void);
