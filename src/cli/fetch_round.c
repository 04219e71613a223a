#include "fetch_round.h"

#include "stirvault/bytes.h"
#include "stirvault/clock.h"

#include <pthread.h>
#include <stdatomic.h>

#define THREADS 8
#define PATIENCE_MS 30000

struct round {
    size_t count;
    round_fetch *fetch;
    void *context;
    _Atomic int64_t until_ms;
    atomic_size_t next;
};

static void *run(void *argument)
{
    struct round *round = argument;
    while (clock_monotonic_ms() < round->until_ms) {
        size_t index = round->next++;
        if (index >= round->count) {
            break;
        }
        if (round->fetch(round->context, index)) {
            round->until_ms = clock_monotonic_ms() + PATIENCE_MS;
        }
    }
    return NULL;
}

size_t fetch_round(size_t count, round_fetch *fetch, void *context)
{
    struct round round = {count, fetch, context, clock_monotonic_ms() + PATIENCE_MS};
    pthread_t helpers[THREADS - 1];
    size_t started = 0;
    while (started < ARRAY_LEN(helpers) && started + 1 < count &&
           pthread_create(&helpers[started], NULL, run, &round) == 0) {
        started++;
    }
    run(&round);
    while (started > 0) {
        pthread_join(helpers[--started], NULL);
    }
    return round.next < count ? round.next : count;
}
