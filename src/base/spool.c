#include "stirvault/spool.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/thread.h"

#include <string.h>

#define FLUSH_MS 1000

void spool_add(struct spool *spool, const struct buffer *line)
{
    pthread_mutex_lock(&spool->mutex);
    if (line->failed || spool->backlog.len + line->len > spool->backlog_max) {
        spool->untold++;
        spool->lost++;
    } else {
        buffer_add(&spool->backlog, buffer_view(line));
    }
    pthread_cond_broadcast(&spool->changed);
    pthread_mutex_unlock(&spool->mutex);
}

/* Returns how many lines were not written. */
static int64_t write_lines(const struct spool *spool, struct view lines)
{
    while (lines.len > 0) {
        bool is_long = lines.len > spool->write_max;
        const char *end = is_long ? memrchr(lines.ptr, '\n', spool->write_max) : NULL;
        end = end || !is_long ? end : memchr(lines.ptr, '\n', lines.len);
        size_t len = end ? (size_t)(end - lines.ptr) + 1 : lines.len;
        if (!file_write_all(spool->fd, (struct view){lines.ptr, len})) {
            break;
        }
        lines = view_skip(lines, len);
    }
    int64_t left = 0;
    for (; lines.len > 0; left++) {
        view_split(&lines, '\n');
    }
    return left;
}

static void *run(void *argument)
{
    struct spool *spool = argument;
    for (int64_t unwritten = 0;;) {
        pthread_mutex_lock(&spool->mutex);
        spool->lost += unwritten;
        spool->writing = false;
        pthread_cond_broadcast(&spool->changed);
        while (spool->backlog.len == 0 && spool->untold == 0 && !spool->redirected) {
            pthread_cond_wait(&spool->changed, &spool->mutex);
        }
        /* Lines that came after a switch to nowhere still belong to the last file. */
        bool closes = spool->redirected && spool->next_fd < 0;
        int old_fd = spool->redirected && !closes ? spool->fd : -1;
        spool->fd = spool->redirected && !closes ? spool->next_fd : spool->fd;
        struct buffer batch = spool->backlog;
        int64_t dropped = spool->untold;
        spool->backlog = (struct buffer){0};
        spool->untold = 0;
        spool->redirected = false;
        spool->writing = true;
        pthread_mutex_unlock(&spool->mutex);

        if (dropped > 0) {
            spool->tell_of_loss(&batch, dropped);
        }
        unwritten = write_lines(spool, buffer_view(&batch));
        buffer_free(&batch);
        file_close(closes ? &spool->fd : &old_fd);
    }
    return NULL;
}

bool spool_start(struct spool *spool, const char *thread_name)
{
    return thread_detach(thread_name, run, spool);
}

void spool_redirect(struct spool *spool, int fd)
{
    pthread_mutex_lock(&spool->mutex);
    if (spool->redirected) {
        file_close(&spool->next_fd);
    }
    spool->next_fd = fd;
    spool->redirected = true;
    pthread_cond_broadcast(&spool->changed);
    pthread_mutex_unlock(&spool->mutex);
}

int64_t spool_lost(struct spool *spool)
{
    pthread_mutex_lock(&spool->mutex);
    int64_t lost = spool->lost;
    pthread_mutex_unlock(&spool->mutex);
    return lost;
}

void spool_flush(struct spool *spool)
{
    int64_t until = clock_monotonic_ms() + FLUSH_MS;
    pthread_mutex_lock(&spool->mutex);
    while ((spool->backlog.len > 0 || spool->writing) &&
           clock_wait(&spool->changed, &spool->mutex, until)) {
    }
    pthread_mutex_unlock(&spool->mutex);
}
