/* The signer's lock and its thread, which reads the links and keeps time. dispatch.c decides. */
#include "signer.h"

#include "census.h"
#include "dispatch.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/thread.h"

#include <stdlib.h>
#include <sys/epoll.h>

#define TICK_MS 20
#define BATCH_MAX 64

struct signer {
    int epoll;
    pthread_mutex_t mutex; /* guards the rest. Once a link is added, only the thread closes it. */
    struct dispatch dispatch;
    uint64_t link_serial;
};

static void pump_and_unlock(struct signer *signer)
{
    dispatch_pump(&signer->dispatch);
    struct list finished = signer->dispatch.finished;
    signer->dispatch.finished = (struct list){0};
    pthread_mutex_unlock(&signer->mutex);
    for (struct sign_job *job = list_take(&finished); job; job = list_take(&finished)) {
        job->done(job);
    }
}

static void take_frames(struct signer *signer, struct link *link, struct view frames)
{
    for (struct frame frame; wire_take(&frames, &frame);) {
        dispatch_frame(&signer->dispatch, link, &frame);
    }
}

/* The batch is taken in whole before anyone is woken, so that each thread wakes once for it. */
static void read_link(struct signer *signer, struct link *link, char storage[WIRE_FRAME_MAX])
{
    enum wire_status status = WIRE_OK;
    for (int i = 0; i < BATCH_MAX && status == WIRE_OK; i++) {
        struct view frames;
        status = wire_receive_all(link->fd, storage, &frames);
        pthread_mutex_lock(&signer->mutex);
        if (status == WIRE_OK) {
            take_frames(signer, link, frames);
        } else if (status != WIRE_AGAIN) {
            dispatch_close(&signer->dispatch, link);
        }
        pthread_mutex_unlock(&signer->mutex);
    }
    pthread_mutex_lock(&signer->mutex);
    pump_and_unlock(signer);
}

static void *run(void *argument)
{
    static char storage[WIRE_FRAME_MAX];
    struct signer *signer = argument;
    for (int64_t next_tick_ms = 0;;) {
        struct epoll_event events[16];
        int count = epoll_wait(signer->epoll, events, ARRAY_LEN(events), TICK_MS);
        for (int i = 0; i < count; i++) {
            read_link(signer, events[i].data.ptr, storage);
        }
        if (clock_monotonic_ms() >= next_tick_ms) {
            next_tick_ms = clock_monotonic_ms() + TICK_MS;
            pthread_mutex_lock(&signer->mutex);
            dispatch_tick(&signer->dispatch);
            pump_and_unlock(signer);
        }
    }
    return NULL;
}

struct signer *signer_new(void)
{
    struct signer *signer = malloc(sizeof *signer);
    if (!signer) {
        return NULL;
    }
    *signer =
        (struct signer){.epoll = epoll_create1(EPOLL_CLOEXEC), .mutex = PTHREAD_MUTEX_INITIALIZER};
    if (signer->epoll < 0 || !thread_detach("signer", run, signer)) {
        file_close(&signer->epoll);
        free(signer);
        return NULL;
    }
    return signer;
}

void signer_add_link(struct signer *signer, int fd, struct view token, int64_t timeout_ms)
{
    static char storage[WIRE_FRAME_MAX];
    pthread_mutex_lock(&signer->mutex);
    struct link *link = link_new(fd, token, timeout_ms, ++signer->link_serial);
    /* What the custodian has said already must count before a roster that relies on it. */
    struct view frames;
    while (link && wire_receive_all(fd, storage, &frames) == WIRE_OK) {
        take_frames(signer, link, frames);
    }
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = link};
    if (link && epoll_ctl(signer->epoll, EPOLL_CTL_ADD, fd, &event) == 0) {
        link->epoll = signer->epoll;
        list_append(&signer->dispatch.links, &link->node);
    } else if (link) {
        link_free(link); /* its custodian then exits, and is started again */
    }
    pump_and_unlock(signer);
}

void signer_submit(struct signer *signer, struct sign_job *job, size_t queue_limit)
{
    pthread_mutex_lock(&signer->mutex);
    dispatch_submit(&signer->dispatch, job, queue_limit);
    pump_and_unlock(signer);
}

bool signer_is_ready(struct signer *signer, const struct sign_job *job, struct error *error)
{
    pthread_mutex_lock(&signer->mutex);
    bool ready = dispatch_is_ready(&signer->dispatch, job, error);
    pthread_mutex_unlock(&signer->mutex);
    return ready;
}

struct token_status signer_token_status(struct signer *signer, const struct roster *roster,
                                        const char *token)
{
    pthread_mutex_lock(&signer->mutex);
    struct token_status status =
        census_take(&signer->dispatch.links, &signer->dispatch.graves, roster, token);
    pthread_mutex_unlock(&signer->mutex);
    return status;
}

size_t signer_count_queued(struct signer *signer, const struct credential *credential)
{
    pthread_mutex_lock(&signer->mutex);
    size_t count = dispatch_count_queued(&signer->dispatch, credential);
    pthread_mutex_unlock(&signer->mutex);
    return count;
}
