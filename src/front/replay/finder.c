#include "finder.h"

#include "stirvault/clock.h"
#include "stirvault/thread.h"

#include <netdb.h>
#include <stdlib.h>
#include <string.h>

/* The pause doubles with each search, so that a Redis which keeps failing under load costs few
 * calls their time-out, and halves with each look that finds the connection well. */
#define PAUSE_MIN_MS 100
#define PAUSE_MAX_MS 2000
#define LOOK_UP_MS 2000
#define ADDRESSES_MAX 8

struct address_name {
    char text[64];
};

struct addresses {
    struct address_name each[ADDRESSES_MAX];
    size_t count;
};

struct finder {
    struct courier *courier;

    /* The thread's own: */
    struct config *config;
    const struct config_redis *server; /* the last that it connected to, under that configuration */
    struct address_name address;
    int64_t looked_up_ms;

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t changed;
    struct config *next;
};

static bool look_up(const char *host, struct addresses *addresses, struct error *error)
{
    struct addrinfo *found = NULL;
    int status = getaddrinfo(host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    addresses->count = 0;
    if (status != 0) {
        return FAIL(error, "%s", gai_strerror(status));
    }
    for (const struct addrinfo *at = found; at && addresses->count < ADDRESSES_MAX;
         at = at->ai_next) {
        struct address_name *name = &addresses->each[addresses->count];
        addresses->count += getnameinfo(at->ai_addr, at->ai_addrlen, name->text, sizeof name->text,
                                        NULL, 0, NI_NUMERICHOST) == 0;
    }
    freeaddrinfo(found);
    return addresses->count > 0 || FAIL(error, "its name has no address");
}

static bool try_server(struct finder *finder, const struct config_redis *server,
                       struct error *error)
{
    struct addresses addresses;
    look_up(server->host, &addresses, error);
    for (size_t i = 0; i < addresses.count; i++) {
        struct redis *connection =
            redis_open(addresses.each[i].text, server, &finder->config->replay, error);
        if (connection && redis_probe(connection, error)) {
            finder->server = server;
            finder->address = addresses.each[i];
            finder->looked_up_ms = clock_monotonic_ms();
            courier_connect(finder->courier, connection, server->url);
            return true;
        }
        redis_close(connection);
    }
    return false;
}

static void search(struct finder *finder)
{
    const struct config_replay *settings = &finder->config->replay;
    struct buffer problems = {0};
    bool is_found = false;
    for (size_t i = 0; !is_found && i < settings->redis_count; i++) {
        struct error error = {""};
        is_found = try_server(finder, &settings->redis[i], &error);
        buffer_printf(&problems, "%s%s: %s", i > 0 ? "; " : "", settings->redis[i].url, error.text);
    }
    if (!is_found) {
        courier_disconnect(finder->courier, problems.failed ? "out of memory" : problems.data);
    }
    buffer_free(&problems);
}

/* A name server that fails takes nothing away. */
static bool has_moved(struct finder *finder)
{
    if (!finder->server || clock_monotonic_ms() < finder->looked_up_ms + LOOK_UP_MS) {
        return false;
    }
    struct addresses addresses;
    struct error ignored;
    bool has_moved = look_up(finder->server->host, &addresses, &ignored);
    for (size_t i = 0; i < addresses.count; i++) {
        has_moved &= strcmp(addresses.each[i].text, finder->address.text) != 0;
    }
    finder->looked_up_ms = clock_monotonic_ms();
    return has_moved;
}

/* True if the pause has ended with a new configuration. */
static bool pause_for(struct finder *finder, int64_t pause_ms)
{
    int64_t until_ms = clock_monotonic_ms() + pause_ms;
    pthread_mutex_lock(&finder->mutex);
    while (!finder->next && (!finder->config || finder->config->replay.redis_count == 0)) {
        pthread_cond_wait(&finder->changed, &finder->mutex);
    }
    for (bool has_time = true; has_time && !finder->next;) {
        has_time = clock_wait(&finder->changed, &finder->mutex, until_ms);
    }
    struct config *next = finder->next;
    finder->next = NULL;
    pthread_mutex_unlock(&finder->mutex);
    if (next) {
        config_release(finder->config);
        finder->config = next;
        finder->server = NULL;
    }
    return next != NULL;
}

static void *run(void *argument)
{
    struct finder *finder = argument;
    for (int64_t pause_ms = PAUSE_MIN_MS;;) {
        bool is_new = pause_for(finder, pause_ms);
        if (is_new || !courier_is_up(finder->courier) || has_moved(finder)) {
            search(finder);
            pause_ms = is_new ? PAUSE_MIN_MS : pause_ms * 2;
        } else {
            pause_ms /= 2;
        }
        pause_ms = pause_ms < PAUSE_MIN_MS   ? PAUSE_MIN_MS
                   : pause_ms > PAUSE_MAX_MS ? PAUSE_MAX_MS
                                             : pause_ms;
    }
    return NULL;
}

struct finder *finder_new(struct courier *courier)
{
    struct finder *finder = calloc(1, sizeof *finder);
    if (!finder) {
        return NULL;
    }
    finder->courier = courier;
    pthread_mutex_init(&finder->mutex, NULL);
    pthread_cond_init(&finder->changed, NULL);
    if (!thread_detach("redis-find", run, finder)) {
        free(finder);
        return NULL;
    }
    return finder;
}

void finder_configure(struct finder *finder, struct config *config)
{
    pthread_mutex_lock(&finder->mutex);
    config_release(finder->next);
    finder->next = config_hold(config);
    pthread_cond_signal(&finder->changed);
    pthread_mutex_unlock(&finder->mutex);
}
