#include "loader.h"

#include "stirvault/clock.h"
#include "stirvault/thread.h"

#include <stdlib.h>

/* A reload that gives way to another leaves its thread behind, until that has read the files that
 * it set out to. Only a few at a time go on from the small files to all, unless those few are
 * stuck. */
#define THREADS_MAX 64
#define THOROUGH_MAX 3
#define TURN_POLL_MS 10
#define TURN_WAIT_MS 2000

struct loader {
    atomic_uint holders;
    struct config *outline;
    struct roster *previous;
    struct buffer revoked;

    _Atomic(struct roster *) quick;
    _Atomic(struct roster *) roster;
    atomic_bool done; /* the two below are the thread's until then */
    struct config *config;
    struct error error;
};

static atomic_uint threads;
static atomic_uint thorough;

void loader_release(struct loader *loader)
{
    if (loader && atomic_fetch_sub(&loader->holders, 1) == 1) {
        config_release(loader->outline);
        roster_release(loader->previous);
        buffer_free(&loader->revoked);
        roster_release(loader->quick);
        roster_release(loader->roster);
        config_release(loader->config);
        free(loader);
    }
}

/* False once nobody wants the result. */
static bool await_turn(const struct loader *loader)
{
    int64_t impatient_ms = clock_monotonic_ms() + TURN_WAIT_MS;
    for (; loader->holders > 1; clock_sleep_ms(TURN_POLL_MS)) {
        if (++thorough <= THOROUGH_MAX || clock_monotonic_ms() >= impatient_ms) {
            return true;
        }
        thorough--;
    }
    return false;
}

static void load_all(struct loader *loader)
{
    error_set(&loader->error, "out of memory");
    loader->roster =
        roster_load(loader->outline, ROSTER_WHOLE, loader->previous, buffer_view(&loader->revoked));
    if (loader->roster) {
        loader->config =
            config_refresh(loader->outline, SERVER_NEEDS(loader->previous != NULL), &loader->error);
    }
    loader->done = true;
}

static void *run(void *argument)
{
    struct loader *loader = argument;
    if (loader->previous) {
        loader->quick = roster_load(loader->outline, ROSTER_QUICK, loader->previous, view_of(""));
    }
    if (await_turn(loader)) {
        load_all(loader);
        thorough--;
    }
    loader_release(loader);
    threads--;
    return NULL;
}

struct loader *loader_start(struct config *outline, struct roster *previous, struct view revoked,
                            struct error *error)
{
    error_set(error, threads < THREADS_MAX ? "cannot start a thread to read its files"
                                           : "earlier reloads are still waiting for a file");
    struct loader *loader = threads < THREADS_MAX ? calloc(1, sizeof *loader) : NULL;
    if (!loader) {
        return NULL;
    }
    atomic_init(&loader->holders, 2);
    loader->outline = config_hold(outline);
    loader->previous = roster_hold(previous);
    buffer_add(&loader->revoked, revoked);
    threads++;
    if (loader->revoked.failed || !thread_detach("load", run, loader)) {
        threads--;
        loader->holders = 1;
        loader_release(loader);
        return NULL;
    }
    return loader;
}

struct roster *loader_roster(const struct loader *loader)
{
    struct roster *whole = loader->roster;
    return whole ? whole : loader->quick;
}

bool loader_is_done(const struct loader *loader, struct config **config, struct error *error)
{
    if (!loader->done) {
        return false;
    }
    *config = loader->config;
    *error = loader->error;
    return true;
}
