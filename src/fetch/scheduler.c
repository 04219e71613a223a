#include "scheduler.h"

#include "stirvault/thread.h"

#include <stdlib.h>

#define THREADS_MAX 256
#define THREADS_PER_HOST 16
#define WAITING_MAX 4096
#define WAITING_PER_HOST 512

/* A host with work, waiting or running. */
struct host {
    struct list_node node;
    char *name;
    struct list waiting;
    size_t running;
};

static struct host *find_host(struct scheduler *scheduler, struct view name)
{
    struct host *host = list_first(&scheduler->hosts);
    while (host && !view_is_nocase(name, host->name)) {
        host = list_next(&host->node);
    }
    if (host) {
        return host;
    }
    host = calloc(1, sizeof *host);
    char *copy = view_dup(name);
    if (!host || !copy) {
        free(host);
        free(copy);
        return NULL;
    }
    host->name = copy;
    list_append(&scheduler->hosts, &host->node);
    return host;
}

static void drop_if_idle(struct scheduler *scheduler, struct host *host)
{
    if (host->running == 0 && host->waiting.count == 0) {
        list_remove(&scheduler->hosts, &host->node);
        free(host->name);
        free(host);
    }
}

/* The host with work waiting and the fewest downloads running, so that stalled ones come last. */
static struct host *next_host(const struct scheduler *scheduler)
{
    struct host *best = NULL;
    for (struct host *host = list_first(&scheduler->hosts); host; host = list_next(&host->node)) {
        if (host->waiting.count > 0 && host->running < (best ? best->running : THREADS_PER_HOST)) {
            best = host;
        }
    }
    return best;
}

/* A thread ends when it finds nothing that it may run. */
static void *run_thread(void *argument)
{
    struct scheduler *scheduler = argument;
    pthread_mutex_lock(&scheduler->mutex);
    for (struct host *host = next_host(scheduler); host; host = next_host(scheduler)) {
        struct scheduled *task = list_take(&host->waiting);
        scheduler->waiting--;
        host->running++;
        pthread_mutex_unlock(&scheduler->mutex);
        task->run(task);
        pthread_mutex_lock(&scheduler->mutex);
        host->running--;
        drop_if_idle(scheduler, host);
    }
    scheduler->threads--;
    pthread_mutex_unlock(&scheduler->mutex);
    return NULL;
}

static bool enqueue(struct scheduler *scheduler, struct host *host, struct scheduled *task)
{
    if (scheduler->waiting >= WAITING_MAX || host->waiting.count >= WAITING_PER_HOST) {
        return false;
    }
    if (scheduler->threads < THREADS_MAX &&
        host->running + host->waiting.count < THREADS_PER_HOST) {
        if (thread_detach("download", run_thread, scheduler)) {
            scheduler->threads++;
        } else if (scheduler->threads == 0) {
            return false;
        }
    }
    list_append(&host->waiting, &task->node);
    scheduler->waiting++;
    return true;
}

bool scheduler_submit(struct scheduler *scheduler, struct scheduled *task)
{
    pthread_mutex_lock(&scheduler->mutex);
    struct host *host = find_host(scheduler, task->host);
    bool accepted = host && enqueue(scheduler, host, task);
    if (host) {
        drop_if_idle(scheduler, host);
    }
    pthread_mutex_unlock(&scheduler->mutex);
    return accepted;
}
