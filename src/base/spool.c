#include "stirvault/spool.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/thread.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#define FLUSH_MS 1000

/* What the spool's thread alone knows of its descriptor. */
struct outlet {
    bool is_torn;   /* the last write ended within a line */
    int64_t untold; /* lost lines that the reader has not heard of */
};

void spool_add(struct spool *spool, const struct buffer *line)
{
    pthread_mutex_lock(&spool->mutex);
    bool fits = !line->failed && spool->backlog.len + line->len <= spool->backlog_max;
    if (fits) {
        buffer_add(&spool->backlog, buffer_view(line));
    }
    if (!fits || spool->backlog.failed) {
        spool->untold++;
        spool->lost++;
    }
    pthread_cond_broadcast(&spool->changed);
    pthread_mutex_unlock(&spool->mutex);
}

/* As many whole lines as one write may hold, and at least one. */
static size_t next_length(const struct spool *spool, struct view lines)
{
    if (lines.len <= spool->write_max) {
        return lines.len;
    }
    const char *end = memrchr(lines.ptr, '\n', spool->write_max);
    end = end ? end : memchr(lines.ptr, '\n', lines.len);
    return end ? (size_t)(end - lines.ptr) + 1 : lines.len;
}

/* Returns what was not written. */
static struct view write_lines(const struct spool *spool, struct outlet *outlet, struct view lines)
{
    while (lines.len > 0) {
        ssize_t written = write(spool->fd, lines.ptr, next_length(spool, lines));
        if (written > 0) {
            outlet->is_torn = lines.ptr[written - 1] != '\n';
            lines = view_skip(lines, (size_t)written);
        } else if (written < 0 && errno == EAGAIN) {
            poll(&(struct pollfd){.fd = spool->fd, .events = POLLOUT}, 1, -1);
        } else if (written == 0 || errno != EINTR) {
            break;
        }
    }
    return lines;
}

static int64_t count_lines(struct view lines)
{
    int64_t count = 0;
    for (; lines.len > 0; count++) {
        view_split(&lines, '\n');
    }
    return count;
}

/* Ends a torn line, which would spoil the next, and tells of the loss. False if it could not. */
static bool make_amends(const struct spool *spool, struct outlet *outlet)
{
    struct buffer note = {0};
    bool needs_end = outlet->is_torn && lseek(spool->fd, 0, SEEK_END) != 0; /* not in a new file */
    buffer_add_text(&note, needs_end ? "\n" : "");
    if (outlet->untold > 0) {
        spool->tell_of_loss(&note, outlet->untold);
    }
    bool ok = !note.failed && write_lines(spool, outlet, buffer_view(&note)).len == 0;
    outlet->untold = ok ? 0 : outlet->untold;
    buffer_free(&note);
    return ok;
}

/* Returns how many of the lines were lost. `dropped` others came after them. */
static int64_t write_batch(const struct spool *spool, struct outlet *outlet, struct view lines,
                           int64_t dropped)
{
    bool is_sound = outlet->untold == 0 || make_amends(spool, outlet);
    int64_t unwritten = count_lines(is_sound ? write_lines(spool, outlet, lines) : lines);
    outlet->untold += unwritten + dropped;
    if (unwritten == 0 && dropped > 0) {
        make_amends(spool, outlet);
    }
    return unwritten;
}

static void *run(void *argument)
{
    struct spool *spool = argument;
    struct outlet outlet = {0};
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

        unwritten = write_batch(spool, &outlet, (struct view){batch.data, batch.len}, dropped);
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
    while ((spool->backlog.len > 0 || spool->untold > 0 || spool->writing) &&
           clock_wait(&spool->changed, &spool->mutex, until)) {
    }
    pthread_mutex_unlock(&spool->mutex);
}
