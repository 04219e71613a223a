#include "trust_keeper.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"
#include "stirvault/thread.h"
#include "stirvault/trust_feeds.h"

#include <stdlib.h>
#include <string.h>

#define TICK_MS 250
#define REMINDER_MS 600000

enum staleness {
    CURRENT,
    IN_GRACE,
    PAST_GRACE,
    NOT_LOADED,
};

struct trust_keeper {
    struct verifier *verifier;
    const char *directory;
    atomic_bool wanted; /* a reload is waiting for the lock, so a download should give way */
    pthread_mutex_t status_mutex;
    struct feed_status statuses[PA_KIND_COUNT];
    pthread_mutex_t mutex; /* guards the rest, and is held through downloads */
    struct trust_feeds feeds;
    bool unpublished;
    enum staleness reported;
    int64_t reported_ms;
};

static bool publish(const struct trust_keeper *keeper, const struct trust_feeds *feeds)
{
    struct trust *trust = trust_feeds_snapshot(feeds);
    bool ok = trust != NULL;
    if (ok) {
        verifier_configure(keeper->verifier, feeds->config, trust);
    }
    trust_release(trust);
    return ok;
}

static enum staleness staleness_of(const struct trust_feeds *feeds, const struct trust_feed *feed)
{
    int64_t overdue = clock_unix() - feed->copy.data.expires;
    return feed->copy.accepted == 0                        ? NOT_LOADED
           : overdue <= 0                                  ? CURRENT
           : overdue <= feeds->config->trust.grace_seconds ? IN_GRACE
                                                           : PAST_GRACE;
}

static void report_staleness(struct trust_keeper *keeper)
{
    const struct trust_feeds *feeds = &keeper->feeds;
    enum staleness worst = CURRENT;
    for (size_t i = 0; i < feeds->count; i++) {
        enum staleness staleness = staleness_of(feeds, &feeds->feeds[i]);
        worst = staleness > worst ? staleness : worst;
    }
    if (worst == keeper->reported && clock_monotonic_ms() < keeper->reported_ms + REMINDER_MS) {
        return;
    }
    keeper->reported = worst;
    keeper->reported_ms = clock_monotonic_ms();
    for (const struct trust_feed *feed = feeds->feeds; feed && feed < feeds->feeds + feeds->count;
         feed++) {
        enum staleness staleness = staleness_of(feeds, feed);
        if (staleness == NOT_LOADED) {
            LOG(ERROR, "trust-not-loaded", log_text("kind", trust_feed_kind(feed)),
                log_text("source", feed->source->name), log_text("problem", feed->problem.text),
                log_text("detail", trust_feed_stakes(feed)));
        } else if (staleness != CURRENT) {
            int64_t expires = feed->copy.data.expires;
            LOG(ERROR, "trust-out-of-date", log_text("kind", trust_feed_kind(feed)),
                log_text("source", feed->source->name),
                log_text("expires", clock_format(expires).text),
                log_text("grace_ends",
                         clock_format(expires + feeds->config->trust.grace_seconds).text),
                log_text("detail", staleness == IN_GRACE ? "it is used until its grace period ends"
                                                         : trust_feed_stakes(feed)));
        }
    }
}

static void note_statuses(struct trust_keeper *keeper)
{
    pthread_mutex_lock(&keeper->status_mutex);
    memset(keeper->statuses, 0, sizeof keeper->statuses);
    for (size_t i = 0; i < keeper->feeds.count; i++) {
        const struct trust_feed *feed = &keeper->feeds.feeds[i];
        struct feed_status *status = &keeper->statuses[feed->kind];
        int64_t read_at = feed->read_at ? feed->read_at : feed->copy.accepted;
        int64_t expires = feed->copy.data.expires;
        status->read_at = status->name && status->read_at < read_at ? status->read_at : read_at;
        status->expires = status->name && status->expires < expires ? status->expires : expires;
        status->name = trust_feed_kind(feed);
        if (feed->problem.text[0]) {
            status->problem = feed->problem;
        }
    }
    pthread_mutex_unlock(&keeper->status_mutex);
}

struct feed_status trust_keeper_status(struct trust_keeper *keeper, enum pa_kind kind)
{
    pthread_mutex_lock(&keeper->status_mutex);
    struct feed_status status = keeper->statuses[kind];
    pthread_mutex_unlock(&keeper->status_mutex);
    return status;
}

static void *run(void *argument)
{
    struct trust_keeper *keeper = argument;
    for (;; clock_sleep_ms(TICK_MS)) {
        pthread_mutex_lock(&keeper->mutex);
        if (trust_feeds_refresh(&keeper->feeds) || keeper->unpublished) {
            keeper->unpublished = !publish(keeper, &keeper->feeds);
        }
        note_statuses(keeper);
        report_staleness(keeper);
        pthread_mutex_unlock(&keeper->mutex);
    }
    return NULL;
}

struct trust_keeper *trust_keeper_new(struct verifier *verifier, const char *directory)
{
    struct trust_keeper *keeper = malloc(sizeof *keeper);
    if (!keeper) {
        return NULL;
    }
    *keeper = (struct trust_keeper){.verifier = verifier,
                                    .directory = directory,
                                    .status_mutex = PTHREAD_MUTEX_INITIALIZER,
                                    .mutex = PTHREAD_MUTEX_INITIALIZER};
    if (!thread_detach("trust", run, keeper)) {
        free(keeper);
        return NULL;
    }
    return keeper;
}

bool trust_keeper_configure(struct trust_keeper *keeper, struct config *config, struct error *error)
{
    keeper->wanted = true;
    pthread_mutex_lock(&keeper->mutex);
    keeper->wanted = false;
    /* A server that can verify does not give that up for settings whose trust has yet to load. */
    struct trust_feeds feeds = {.directory = keeper->directory,
                                .may_save = true,
                                .will_refresh = true,
                                .may_wait = !trust_feeds_are_loaded(&keeper->feeds),
                                .cancel = &keeper->wanted};
    bool ok = trust_feeds_open(&feeds, config, &keeper->feeds, error) &&
              (publish(keeper, &feeds) || FAIL(error, "out of memory"));
    if (ok) {
        trust_feeds_close(&keeper->feeds);
        keeper->feeds = feeds;
        keeper->reported = CURRENT;
        note_statuses(keeper);
        report_staleness(keeper);
    } else {
        trust_feeds_close(&feeds);
    }
    pthread_mutex_unlock(&keeper->mutex);
    return ok;
}
