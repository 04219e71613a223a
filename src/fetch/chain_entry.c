#include "chain_entry.h"

#define DAY 86400
#define MAX_AGE_MAX (30 * DAY)
#define IDLE_MAX_MS (30LL * DAY * 1000)
#define BACK_OFF_MAX 300
#define STALLS_MAX 2
/* How long past its pause a failure is remembered, so that the next counts as one in a row. */
#define FAILURE_MEMORY_MS 60000
#define IN_USE_MS 900000

static int64_t at_most(int64_t value, int64_t limit)
{
    return value < limit ? value : limit;
}

static int64_t at_least(int64_t value, int64_t limit)
{
    return value > limit ? value : limit;
}

static bool is_good(const struct chain *chain, struct moment now)
{
    return chain && now.unix_time < chain_good_until(chain);
}

static bool is_fresh(const struct chain_entry *entry, struct moment now)
{
    return is_good(entry->chain, now) && now.ms < entry->lapse_ms;
}

bool chain_entry_is_stalled(const struct chain_entry *entry, int64_t now_ms)
{
    return entry->stalls >= STALLS_MAX && now_ms < entry->retry_ms + FAILURE_MEMORY_MS;
}

static bool bridges_outage(const struct chain_entry *entry, struct moment now)
{
    return entry->proven && entry->failures > 0 && is_good(entry->chain, now);
}

/* An idle one is not retried, so its failure says nothing about the present. */
bool chain_entry_is_failing(const struct chain_entry *entry, struct moment now)
{
    return bridges_outage(entry, now) && now.ms - entry->called_ms < IN_USE_MS;
}

bool chain_entry_answers(const struct chain_entry *entry, struct moment now)
{
    return entry->chain && (is_fresh(entry, now) || now.ms < entry->retry_ms ||
                            chain_entry_is_stalled(entry, now.ms) || bridges_outage(entry, now));
}

bool chain_entry_stands_in(const struct chain_entry *entry, struct moment now)
{
    return entry->proven || is_fresh(entry, now);
}

/* Certificates that are no good are still the owner's word, and count once the old have lapsed. */
bool chain_entry_outlasts(const struct chain_entry *entry, const struct chain *newer,
                          struct moment now)
{
    return newer->der.len == 0 ? chain_entry_stands_in(entry, now)
                               : !is_good(newer, now) && is_fresh(entry, now);
}

bool chain_entry_wants_refresh(const struct chain_entry *entry, int64_t now_ms)
{
    return entry->used && now_ms >= entry->retry_ms &&
           (chain_entry_is_stalled(entry, now_ms) ||
            (entry->proven && (entry->failures > 0 || now_ms >= entry->refresh_ms)));
}

bool chain_entry_is_spent(const struct chain_entry *entry, int64_t now_ms)
{
    return entry->proven
               ? now_ms - entry->called_ms >= IDLE_MAX_MS
               : now_ms >= entry->lapse_ms &&
                     (entry->failures == 0 || now_ms >= entry->retry_ms + FAILURE_MEMORY_MS);
}

void chain_entry_set_life(struct chain_entry *entry, const struct config_fetch *rules,
                          struct moment now)
{
    int64_t life = at_least(at_most(entry->max_age, MAX_AGE_MAX), rules->cache_seconds);
    /* A download in the future shows only that one of the two times is wrong. */
    int64_t age = entry->fetched_at > now.unix_time ? life : now.unix_time - entry->fetched_at;
    entry->lapse_ms = now.ms + 1000 * (life - at_most(age, life));
    entry->refresh_ms = entry->lapse_ms - 1000 * life / 4;
}

/* The pause grows only where calls do not depend on the next attempt, or cannot. */
static int64_t grow_pause(const struct chain_entry *entry, int64_t pause, struct moment now)
{
    return is_good(entry->chain, now) || entry->stalls >= STALLS_MAX
               ? at_most(pause << at_most(entry->failures - 1, 10), BACK_OFF_MAX)
               : pause;
}

void chain_entry_note(struct chain_entry *entry, const struct chain_result *result, bool was_late,
                      const struct config_fetch *rules, struct moment now)
{
    int64_t pause = at_least(result->retry_after, rules->failure_cache_seconds);
    entry->used = false;
    if (result->chain == entry->chain) {
        entry->judged_at = entry->fetched_at = now.unix_time;
        entry->max_age = result->max_age;
        entry->lapse_ms = 0;
    }
    if (is_good(result->chain, now)) {
        chain_entry_set_life(entry, rules, now);
        chain_entry_forgive(entry);
    } else {
        entry->failures++;
        entry->stalls = was_late ? entry->stalls + 1 : 0;
        entry->retry_ms =
            now.ms + 1000 * at_least(grow_pause(entry, rules->failure_cache_seconds, now), pause);
    }
    entry->doubt_after_ms = now.ms + 1000 * pause;
}

void chain_entry_forgive(struct chain_entry *entry)
{
    entry->failures = entry->stalls = 0;
    entry->retry_ms = entry->doubt_after_ms = 0;
}
