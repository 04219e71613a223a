/* Gets signatures from the custodians: it queues, picks a token, fails over and keeps the
 * deadlines. Any thread may call, and no call waits. A signer lasts as long as the process. */
#pragma once

#include "stirvault/list.h"
#include "stirvault/roster.h"

enum job_result {
    JOB_SIGNED,
    JOB_FAILED,
    JOB_REFUSED, /* by a custodian, whose grant does not allow it */
    JOB_OVERLOADED,
};

/* The caller's memory, and the signer's to use from signer_submit until `done` is called. */
struct sign_job {
    struct list_node node;
    const struct credential *credential;
    uint64_t unfit_keys; /* a bit for each of its keys that must not be used */
    enum passport_type type;
    struct view payload; /* encoded; the header depends on which key signs */
    struct view caller;  /* as FRAME_SIGN has it */
    int64_t deadline_ms;
    /* Called exactly once, by the deadline, from any thread. */
    void (*done)(struct sign_job *job);
    void *context;

    enum job_result result;
    const struct roster_key *key;
    struct signature signature;
    struct error error;

    /* The signer's own, starting at zero: */
    int64_t submitted_ms;
    unsigned failures;
    uint64_t failed_link;
};

/* Since the front started, over all of a token's custodians. */
struct token_totals {
    int64_t signatures;
    int64_t failures;
    int64_t recoveries;
    int64_t starts;
    int64_t audit_records;
};

struct token_status {
    bool up;
    struct error problem; /* unless it is up */
    size_t sessions;
    size_t busy;
    bool audit_failing;
    bool seal_overdue;
    bool retention_held;
    int64_t unsealed_since;
    struct token_totals totals;
};

struct signer;

/* Null without resources. */
struct signer *signer_new(void);

/* Takes over the link to a custodian of this token. */
void signer_add_link(struct signer *signer, int fd, struct view token, int64_t timeout_ms);

/* At most `queue_limit` jobs wait for one credential. */
void signer_submit(struct signer *signer, struct sign_job *job, size_t queue_limit);

/* Whether some token could take such a job now. */
bool signer_is_ready(struct signer *signer, const struct sign_job *job, struct error *error);

/* It is up if it signs with every key that the roster has on it. */
struct token_status signer_token_status(struct signer *signer, const struct roster *roster,
                                        const char *token);
size_t signer_count_queued(struct signer *signer, const struct credential *credential);
