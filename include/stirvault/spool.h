/* Lines on their way to a descriptor, through a thread of their own, so that a slow reader or disk
 * never delays a call. Beyond the backlog's limit, lines are dropped and counted. Any thread may
 * call. A spool lasts as long as the process. */
#pragma once

#include "stirvault/bytes.h"

#include <pthread.h>

/* Whoever makes one sets the first four members and initialises the lock and the condition. */
struct spool {
    int fd; /* -1 for nowhere */
    size_t backlog_max;
    size_t write_max; /* whole lines, up to this much in one write */
    /* Appends a line that tells of dropped ones. It runs on the spool's thread. */
    void (*tell_of_loss)(struct buffer *lines, int64_t count);

    pthread_mutex_t mutex;
    pthread_cond_t changed;
    struct buffer backlog;
    bool writing;
    bool redirected;
    int next_fd;
    int64_t untold;
    int64_t lost; /* in all: dropped, or not taken by the descriptor */
};

bool spool_start(struct spool *spool, const char *thread_name);

/* `line` has its line feed. One that failed for want of memory counts as dropped. */
void spool_add(struct spool *spool, const struct buffer *line);

/* Takes over `fd`, which may be -1, and closes the one before it. */
void spool_redirect(struct spool *spool, int fd);

int64_t spool_lost(struct spool *spool);

/* Writes out the backlog, giving a stalled reader up to a second. */
void spool_flush(struct spool *spool);
