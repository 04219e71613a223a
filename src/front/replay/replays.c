#include "replays.h"

#include "finder.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

/* Redis keeps a PASSporT this much longer, for nodes whose clocks are behind, or are set back. */
#define SKEW_SECONDS 30
#define QUIET_MS 60000

static const struct {
    unsigned highest;
    const char *name;
} BANDS[REPLAY_BANDS] = {
    {1, "1"},     {2, "2"},      {3, "3"},      {4, "4"},        {5, "5"},
    {10, "6-10"}, {20, "11-20"}, {50, "21-50"}, {100, "51-100"}, {USE_CALLS_MAX + 1, "over-100"}};
_Static_assert(REPLAY_USES_MAX <= USE_CALLS_MAX, "each call within the limit is remembered");

static bool resize(struct replay *replay, const struct config_replay *settings)
{
    pthread_mutex_lock(&replay->mutex);
    bool ok = use_table_resize(&replay->table, (size_t)settings->memory_mb << 20);
    pthread_mutex_unlock(&replay->mutex);
    return ok;
}

bool replay_prepare(struct replay *replay, const struct config *config, struct error *error)
{
    if (config->replay.redis_count > 0 && !replay->finder) {
        replay->courier = replay->courier ? replay->courier : courier_new();
        replay->finder = replay->courier ? finder_new(replay->courier) : NULL;
        if (!replay->finder) {
            return FAIL(error, "replay: cannot start its threads");
        }
    }
    pthread_mutex_lock(&replay->mutex);
    bool has_table = replay->table.bytes > 0;
    pthread_mutex_unlock(&replay->mutex);
    return !config->replay.present || has_table || resize(replay, &config->replay) ||
           FAIL(error, "replay: out of memory");
}

void replay_configure(struct replay *replay, struct config *config)
{
    if (!resize(replay, &config->replay)) {
        LOG(WARNING, "replay-memory-full", log_text("detail", "replay.memory-mb stays as it was"));
    }
    if (replay->finder) {
        finder_configure(replay->finder, config);
    }
}

bool replay_is_shared(struct replay *replay, const struct config *config)
{
    return config->replay.redis_count > 0 && courier_is_up(replay->courier);
}

/* A request's `time` may be a window behind the clock, and `iat` a window behind that; or further,
 * if a diversion is added. Whichever way it came now, it may come that way next. */
static int64_t find_life(const struct config *config)
{
    int64_t window = config->api.freshness;
    int64_t oldest = config->verify.div_freshness > window ? config->verify.div_freshness : window;
    return oldest + (config->verify.ignore_time ? 0 : window);
}

static bool disguise(struct replay_call *call, struct use_time time)
{
    bool ok = true;
    for (size_t i = 0; ok && i < call->count; i++) {
        int64_t left = call->uses[i].iat + time.life - time.now;
        ok = shared_use_make(&call->shared[i], &call->uses[i], call->config->replay.key,
                             (left > 0 ? left : 0) + SKEW_SECONDS);
    }
    return ok;
}

static void tell_of_forgetting(struct replay *replay, int64_t now_ms)
{
    if (now_ms >= replay->quiet_until_ms) {
        replay->quiet_until_ms = now_ms + QUIET_MS;
        LOG(WARNING, "replay-memory-full",
            log_text("detail", "fresh PASSporTs are being forgotten; raise replay.memory-mb"));
    }
}

/* The errand is sent under the mutex, so that Redis ranks this node's calls in the order that the
 * table does. Otherwise two at once could each be second by one of the two counts. */
bool replay_begin(struct replay *replay, struct replay_call *call, void (*done)(void *context),
                  void *context)
{
    struct use_time time = {clock_unix(), clock_monotonic_ms(), find_life(call->config)};
    bool may_ask = done && disguise(call, time);
    call->errand = (struct errand){.uses = call->shared,
                                   .deadline_ms = time.now_ms + call->config->replay.timeout_ms,
                                   .done = done,
                                   .context = context};
    pthread_mutex_lock(&replay->mutex);
    uint64_t forgotten = replay->table.forgotten;
    for (size_t i = 0; i < call->count; i++) {
        use_table_note(&replay->table, &call->uses[i], time);
        if (!call->uses[i].is_settled) {
            call->shared[call->errand.count++] = call->shared[i];
        }
    }
    if (replay->table.forgotten != forgotten) {
        tell_of_forgetting(replay, time.now_ms);
    }
    bool is_sent =
        may_ask && call->errand.count > 0 && courier_send(replay->courier, &call->errand);
    pthread_mutex_unlock(&replay->mutex);
    return is_sent;
}

/* A call that Redis knows has had its rank at another node. For a new one the higher rank holds,
 * since Redis may have been flushed, or away. */
static void settle(struct replay *replay, struct use *use, const struct shared_use *shared,
                   const struct replay_call *call)
{
    use->rank = shared->was_known || shared->rank > use->rank ? shared->rank : use->rank;
    if (!use_table_settle(&replay->table, use) || shared->was_known) {
        return;
    }
    size_t band = 0;
    while (use->rank > BANDS[band].highest) {
        band++;
    }
    replay->bands[band]++;
    replay->excess += use->rank > call->config->replay.max_uses;
    replay->alone += call->is_for_redis && shared->rank == 0;
}

unsigned replay_finish(struct replay *replay, struct replay_call *call)
{
    const struct config_replay *settings = &call->config->replay;
    const struct shared_use *shared = call->shared;
    unsigned beyond = 0;
    pthread_mutex_lock(&replay->mutex);
    for (size_t i = 0; i < call->count; i++) {
        if (!call->uses[i].is_settled) {
            settle(replay, &call->uses[i], shared++, call);
        }
        beyond |= call->uses[i].rank > settings->max_uses ? 1U << i : 0;
    }
    pthread_mutex_unlock(&replay->mutex);
    return beyond;
}

static json_t *describe_redis(struct courier *courier, uint64_t alone)
{
    struct courier_status status = courier_status(courier);
    return json_pack("{sb ss? so? sI sI}", "up", status.is_up, "server",
                     status.is_up ? status.server.text : NULL, "problem",
                     status.is_up ? NULL : json_text(view_of(status.problem.text)), "outages",
                     (json_int_t)status.outages, "counted_alone", (json_int_t)alone);
}

json_t *replay_describe(struct replay *replay, const struct config_replay *settings)
{
    json_t *uses = json_array();
    pthread_mutex_lock(&replay->mutex);
    for (size_t i = 0; i < REPLAY_BANDS; i++) {
        json_array_append_new(uses, json_pack("{ss sI}", "name", BANDS[i].name, "count",
                                              (json_int_t)replay->bands[i]));
    }
    const struct use_table *table = &replay->table;
    json_t *status = json_pack(
        "{ss sI sI sI sI sI so so*}", "mode", settings->mode == REPLAY_COUNT ? "count" : "enforce",
        "max_uses", (json_int_t)settings->max_uses, "passports", (json_int_t)table->entries.count,
        "bytes", (json_int_t)table->bytes, "forgotten", (json_int_t)table->forgotten, "excess",
        (json_int_t)replay->excess, "uses", uses, "redis",
        settings->redis_count > 0 ? describe_redis(replay->courier, replay->alone) : NULL);
    pthread_mutex_unlock(&replay->mutex);
    return status;
}
