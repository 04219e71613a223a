#include "courier.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"
#include "stirvault/thread.h"

#include <stdatomic.h>
#include <stdlib.h>

/* With no calls, a fault would otherwise be found only by the next, and at its cost. */
#define IDLE_PROBE_MS 1000

struct courier {
    atomic_bool is_up; /* written under the mutex */

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t changed;
    struct list waiting;
    bool has_successor;
    struct redis *successor; /* what the thread is to use from now on; null for nothing */
    bool is_in_outage;
    uint64_t outages;
    struct error server;
    struct error problem;
};

/* With the mutex held. */
static void go_down(struct courier *courier, const char *problem)
{
    courier->is_up = false;
    error_set(&courier->problem, "%s", problem ? problem : "not connected yet");
    if (problem && !courier->is_in_outage) {
        courier->outages++;
        LOG(WARNING, "redis-down", log_text("detail", problem));
    }
    courier->is_in_outage = problem != NULL;
}

/* Likewise. */
static void hand_over(struct courier *courier, struct redis *connection)
{
    redis_close(courier->successor);
    courier->successor = connection;
    courier->has_successor = true;
    pthread_cond_signal(&courier->changed);
}

static void finish_all(struct list *errands, struct redis *answered)
{
    for (struct errand *errand = list_take(errands); errand; errand = list_take(errands)) {
        for (size_t i = 0; answered && i < errand->count; i++) {
            redis_take(answered, &errand->uses[i]);
        }
        errand->done(errand->context);
    }
}

/* The errands may have spent part of their time waiting here, which is no fault of Redis's: they
 * leave at their deadline, and it still gets its whole time-out. Those that come meanwhile have a
 * later deadline than that. */
static bool carry(struct redis *connection, struct list *errands, struct error *error)
{
    int64_t allowed_ms = clock_monotonic_ms() + redis_timeout_ms(connection);
    int64_t deadline_ms = allowed_ms;
    for (struct errand *errand = list_first(errands); errand; errand = list_next(&errand->node)) {
        deadline_ms = errand->deadline_ms < deadline_ms ? errand->deadline_ms : deadline_ms;
        for (size_t i = 0; i < errand->count; i++) {
            redis_add(connection, &errand->uses[i]);
        }
    }
    bool is_answered = redis_ask(connection, deadline_ms, error);
    finish_all(errands, is_answered ? connection : NULL);
    return is_answered || redis_await(connection, allowed_ms, error);
}

/* None, if it has been idle or has a new connection. */
static struct list await_errands(struct courier *courier, struct redis **connection)
{
    int64_t until_ms = clock_monotonic_ms() + IDLE_PROBE_MS;
    pthread_mutex_lock(&courier->mutex);
    for (bool has_time = true;
         has_time && courier->waiting.count == 0 && !courier->has_successor;) {
        has_time = clock_wait(&courier->changed, &courier->mutex, until_ms);
    }
    if (courier->has_successor) {
        redis_close(*connection);
        *connection = courier->successor;
        courier->successor = NULL;
        courier->has_successor = false;
    }
    struct list errands = courier->waiting;
    courier->waiting = (struct list){0};
    pthread_mutex_unlock(&courier->mutex);
    return errands;
}

static void report_failure(struct courier *courier, struct error *error)
{
    pthread_mutex_lock(&courier->mutex);
    if (!courier->has_successor) {
        error_prefix(error, "%s", courier->server.text);
        go_down(courier, error->text);
    }
    pthread_mutex_unlock(&courier->mutex);
}

static void *run(void *argument)
{
    struct courier *courier = argument;
    for (struct redis *connection = NULL;;) {
        struct list errands = await_errands(courier, &connection);
        struct error error;
        if (!connection) {
            finish_all(&errands, NULL);
        } else if (!(errands.count > 0 ? carry(connection, &errands, &error)
                                       : redis_probe(connection, &error))) {
            report_failure(courier, &error);
            redis_close(connection);
            connection = NULL;
        }
    }
    return NULL;
}

struct courier *courier_new(void)
{
    struct courier *courier = calloc(1, sizeof *courier);
    if (!courier) {
        return NULL;
    }
    pthread_mutex_init(&courier->mutex, NULL);
    pthread_cond_init(&courier->changed, NULL);
    go_down(courier, NULL);
    if (!thread_detach("redis", run, courier)) {
        free(courier);
        return NULL;
    }
    return courier;
}

void courier_connect(struct courier *courier, struct redis *connection, const char *server)
{
    pthread_mutex_lock(&courier->mutex);
    hand_over(courier, connection);
    if (!courier->is_up || !view_is(view_of(server), courier->server.text)) {
        LOG(INFO, "redis-up", log_text("server", server));
    }
    error_set(&courier->server, "%s", server);
    courier->is_up = true;
    courier->is_in_outage = false;
    pthread_mutex_unlock(&courier->mutex);
}

void courier_disconnect(struct courier *courier, const char *problem)
{
    pthread_mutex_lock(&courier->mutex);
    hand_over(courier, NULL);
    go_down(courier, problem);
    pthread_mutex_unlock(&courier->mutex);
}

bool courier_is_up(struct courier *courier)
{
    return courier->is_up;
}

bool courier_send(struct courier *courier, struct errand *errand)
{
    pthread_mutex_lock(&courier->mutex);
    bool is_up = courier->is_up;
    if (is_up) {
        list_append(&courier->waiting, &errand->node);
    }
    pthread_mutex_unlock(&courier->mutex);
    pthread_cond_signal(&courier->changed);
    return is_up;
}

struct courier_status courier_status(struct courier *courier)
{
    pthread_mutex_lock(&courier->mutex);
    struct courier_status status = {courier->is_up, courier->outages, courier->server,
                                    courier->problem};
    pthread_mutex_unlock(&courier->mutex);
    return status;
}
