/* The front's end of its link to one custodian: what that custodian can sign, and the attempts that
 * it has not answered. It belongs to the signer, under the signer's lock. */
#pragma once

#include "signer.h"

#include "stirvault/key_reports.h"

struct attempt {
    uint64_t id; /* 0 for a free slot */
    /* Null once the attempt has timed out. The slot stays taken until the custodian answers, since
     * so does the session: a hung token can swallow no more requests than its window. */
    struct sign_job *job;
    int64_t sent_us;
    int64_t expires_ms;
};

struct link {
    struct list_node node;
    int fd;    /* -1 once closed */
    int epoll; /* that watches it, or -1 */
    int64_t opened_ms;
    uint64_t serial;
    char token[72];
    int64_t timeout_ms;

    /* As the custodian has said: */
    enum state_code state;
    size_t sessions;
    struct key_reports keys;
    struct error problem;

    struct attempt attempts[CONFIG_SESSIONS_MAX];
    uint64_t sent;
    struct buffer input;  /* of the last attempt */
    struct buffer outbox; /* the attempts that will cross together */
    size_t unsent;        /* how many those are */
    bool is_due;          /* they go at the next flush, however busy the custodian is */
    size_t in_flight;     /* with those */
    size_t overdue;
    bool stalled;       /* an attempt has timed out, and none has succeeded since */
    int64_t service_us; /* a moving average of the time to an answer */
    bool is_quick;      /* that is far below its timeout-ms */
    int64_t closed_ms;

    int64_t signatures;
    int64_t failures;
    struct custodian_counts counts;
};

/* Takes over `fd`. Null without memory. */
struct link *link_new(int fd, struct view token, int64_t timeout_ms, uint64_t serial);
void link_close(struct link *link);
void link_free(struct link *link);

void link_set_state(struct link *link, const struct frame *frame);

/* The job's key on the link's token, or null; and the same, if the custodian has said that it may
 * be asked for. `*is_proved` tells whether it has signed with it. */
const struct roster_key *link_wanted_key(const struct link *link, const struct sign_job *job);
const struct roster_key *link_key(const struct link *link, const struct sign_job *job,
                                  bool *is_proved);
/* What the custodian has said of the credential's key on its token, or null. */
const struct key_report *link_report(const struct link *link, const struct credential *credential);
/* Whether it still takes work. */
bool link_is_open(const struct link *link);
/* How many attempts it may have under way. */
size_t link_window(const struct link *link);

/* Starts an attempt, for which the window must have room. False if the link takes nothing now. */
bool link_send(struct link *link, struct sign_job *job);
/* Sends the attempts that were started, in one message. While every session is taken and a request
 * already waits for one, they could only queue there; they then go when the next answer comes. */
void link_flush(struct link *link);

/* Ends the attempt that a FRAME_RESULT answers, and returns its job if that still waits. */
struct sign_job *link_settle(struct link *link, const struct frame *frame);

/* Moves the jobs whose attempts expire by `now_ms` to `jobs`. */
void link_expire(struct link *link, int64_t now_ms, struct list *jobs);
