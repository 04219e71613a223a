/* What is known of one x5u, and the rules for when it answers a call and when it is downloaded.
 * Times that end in _ms are monotonic. Nothing here takes a lock or reads a clock. */
#pragma once

#include "stirvault/chain_download.h"
#include "stirvault/list.h"

struct chain_entry {
    struct list_node node;     /* in its tier, least recently used first */
    struct view url;           /* terminated */
    struct chain *chain;       /* null until the first download ends */
    struct chain_fetch *fetch; /* the download under way, which keeps the entry from eviction */
    int64_t judged_at;
    int64_t fetched_at;
    int64_t max_age;
    int64_t lapse_ms; /* when a good chain must be asked for again */
    int64_t refresh_ms;
    int64_t retry_ms;       /* after a failure, only a doubt asks before this */
    int64_t doubt_after_ms; /* from when a call that fails may cause a download */
    int64_t called_ms;
    unsigned failures; /* downloads in a row that gave no good chain */
    unsigned stalls;   /* the same, that also took longer than calls wait */
    bool used;         /* since the last download */
    bool proven;
    size_t cost;
};

struct moment {
    int64_t ms;
    int64_t unix_time;
};

/* Whether a call takes its chain, good or failed, instead of waiting for a download. */
bool chain_entry_answers(const struct chain_entry *entry, struct moment now);
/* Whether its chain stands in when a download brings no certificates, or is late. */
bool chain_entry_stands_in(const struct chain_entry *entry, struct moment now);
/* Whether it keeps its chain in the face of this newer one. */
bool chain_entry_outlasts(const struct chain_entry *entry, const struct chain *newer,
                          struct moment now);

/* Whether downloads keep timing out, so that no call should wait for the next. */
bool chain_entry_is_stalled(const struct chain_entry *entry, int64_t now_ms);
/* Whether calls are living on its last good copy. */
bool chain_entry_is_failing(const struct chain_entry *entry, struct moment now);
bool chain_entry_wants_refresh(const struct chain_entry *entry, int64_t now_ms);
bool chain_entry_is_spent(const struct chain_entry *entry, int64_t now_ms);

/* Sets when a chain lapses, from `fetched_at` and `max_age`. */
void chain_entry_set_life(struct chain_entry *entry, const struct config_fetch *rules,
                          struct moment now);
/* Sets the times that follow from a download. `was_late` if it outlasted its callers. */
void chain_entry_note(struct chain_entry *entry, const struct chain_result *result, bool was_late,
                      const struct config_fetch *rules, struct moment now);
/* Lets the next call try again, as if no download had failed. */
void chain_entry_forgive(struct chain_entry *entry);
