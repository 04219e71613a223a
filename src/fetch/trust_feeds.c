#include "stirvault/trust_feeds.h"

#include "trust_copy.h"
#include "trust_source.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#include <stdlib.h>
#include <string.h>

#define BACK_OFF_FIRST_MS 1000
#define BACK_OFF_MAX_MS 300000
/* With a copy to fall back on, an outage may hold up a start or a reload only this long. */
#define HURRIED_TIMEOUT_MS 2000
/* With none, it may hold up signing about this long in all. */
#define FIRST_LOAD_MS 5000
#define FIRST_LOAD_TIMEOUT_MIN_MS 500
/* However many delegate CRLs there are, an opening or a refresh begins none after this long. */
#define DELEGATE_TURN_MS 1000

static void log_feed(enum log_level level, const char *event, const struct trust_feed *feed,
                     const char *detail)
{
    bool held = feed->copy.accepted > 0;
    struct timestamp expires = clock_format(feed->copy.data.expires);
    struct log_field fields[] = {
        log_text("kind", trust_feed_kind(feed)),
        log_text("source", feed->source->name),
        log_number(held && feed->kind == PA_CA_LIST ? "sequence" : NULL, feed->copy.data.sequence),
        log_number(held ? "entries" : NULL, held ? pa_data_count(&feed->copy.data) : 0),
        log_text("expires", held ? expires.text : NULL),
        log_text("detail", detail),
    };
    log_write(level, event, fields, ARRAY_LEN(fields));
}

static const certificate_list *configured_signers(const struct trust_feeds *feeds,
                                                  const struct trust_feed *feed)
{
    const struct config_trust *trust = &feeds->config->trust;
    return feed->ca ? feed->ca : feed->kind == PA_CRL ? trust->crl_signers : trust->ca_list_signers;
}

/* The CRL that a shared root signs itself is the one that lists the STI-PA's own signers. */
static bool check_not_disowned(const struct trust_feeds *feeds, const struct trust_copy *copy,
                               struct error *error)
{
    for (size_t i = 0; i < feeds->count; i++) {
        if (!pa_data_check_not_disowned(&copy->data, &feeds->feeds[i].copy.data, error)) {
            return false;
        }
    }
    return true;
}

/* As of when the copy was accepted, so that a saved one outlives its signer's certificate. */
static bool authenticate(const struct trust_feeds *feeds, const struct trust_feed *feed,
                         struct trust_copy *copy, struct error *error)
{
    const struct config_trust *trust = &feeds->config->trust;
    struct pa_authority authority = {
        .roots = trust->pa_roots,
        .signers = copy->signers,
        .list_signer_names = trust->ca_list_signer_names,
        .list_signer_names_count = trust->ca_list_signer_names_count,
        .shared_root = trust->shared_root,
        .now = copy->accepted,
    };
    if (feed->ca) {
        authority = (struct pa_authority){.roots = feed->ca, .now = copy->accepted};
    }
    return pa_data_authenticate(&copy->data, &authority, error);
}

static bool authenticate_update(struct trust_feeds *feeds, struct trust_feed *feed,
                                struct trust_copy *update, int64_t timeout_ms, struct error *error)
{
    /* The signer is saved even when it is configured: after the operator has moved on to the next
     * one, the copy must still hold the sequence. */
    const certificate_list *configured = configured_signers(feeds, feed);
    update->signers = sk_X509_new_null();
    if (!update->signers ||
        !certificates_add(update->signers, configured ? configured : feed->copy.signers)) {
        return FAIL(error, "out of memory");
    }
    bool ok = authenticate(feeds, feed, update, error);
    if (!ok && !configured && !update->data.signer) {
        certificates_free(update->signers);
        update->signers =
            trust_source_read_signers(feeds, feed, update->data.signer_url, timeout_ms, error);
        ok = update->signers && authenticate(feeds, feed, update, error);
    }
    feed->setback.may_pass |= update->data.is_early;
    return ok && check_not_disowned(feeds, update, error);
}

static bool check_successor(const struct trust_copy *update, const struct trust_copy *held,
                            struct error *error)
{
    if (held->accepted == 0) {
        return true;
    }
    return pa_data_check_successor(&update->data, &held->data, error) &&
           (update->data.expires > update->accepted || update->data.expires >= held->data.expires ||
            FAIL(error, "it expired at %s", clock_format(update->data.expires).text));
}

static void adopt(const struct trust_feeds *feeds, struct trust_feed *feed,
                  struct trust_copy *update)
{
    trust_copy_free(&feed->copy);
    feed->copy = *update;
    *update = (struct trust_copy){0};
    log_feed(LOG_LEVEL_INFO, "trust-updated", feed, NULL);
    const json_t *skipped = feed->copy.data.skipped;
    for (size_t i = 0; i < json_array_size(skipped); i++) {
        LOG(WARNING, "trust-entry-skipped", log_text("source", feed->source->name),
            log_text("detail", json_string_value(json_array_get(skipped, i))));
    }
    struct error error;
    if (feeds->may_save && !trust_copy_save(feeds->directory, feed, &error)) {
        log_feed(LOG_LEVEL_ERROR, "trust-not-saved", feed, error.text);
    }
}

/* Half-way to expiry at the latest, and with a back-off while updates fail or bring nothing new
 * enough. A file is not polled here: the supervisor notices when it changes. One that failed is
 * tried again, since the fault may have been in the download of its signer. */
static void schedule(const struct trust_feeds *feeds, struct trust_feed *feed)
{
    int64_t left = feed->copy.data.expires - clock_unix();
    int64_t interval = feeds->config->trust.refresh_seconds;
    int64_t wait_ms = left / 2 < interval ? left * 500 : interval * 1000;
    if (feed->problem.text[0] || wait_ms < BACK_OFF_FIRST_MS) {
        wait_ms = feed->back_off_ms < interval * 1000 ? feed->back_off_ms : interval * 1000;
        feed->back_off_ms = wait_ms * 2 < BACK_OFF_MAX_MS ? wait_ms * 2 : BACK_OFF_MAX_MS;
    } else {
        feed->back_off_ms = BACK_OFF_FIRST_MS;
    }
    wait_ms = feed->setback.wait_ms > wait_ms ? feed->setback.wait_ms : wait_ms;
    bool repeats = feed->source->is_url || feed->problem.text[0];
    feed->due_ms = repeats ? clock_monotonic_ms() + wait_ms : INT64_MAX;
}

/* The same document is judged afresh if the operator has since named other signers. */
static bool is_held(const struct trust_feeds *feeds, const struct trust_feed *feed,
                    struct view bytes)
{
    const certificate_list *configured = configured_signers(feeds, feed);
    const certificate_list *held = feed->copy.signers;
    bool same = feed->copy.accepted > 0 && view_equal(bytes, buffer_view(&feed->copy.bytes));
    for (int i = 0; same && configured && i < sk_X509_num(held); i++) {
        same = certificates_have_key(configured, sk_X509_value(held, i));
    }
    return same;
}

/* Tells whether the feed has changed. A failure changes nothing but its `problem` and `setback`. */
static bool update_feed(struct trust_feeds *feeds, struct trust_feed *feed, int64_t timeout_ms)
{
    struct trust_copy update = {.accepted = clock_unix()};
    struct error error;
    feed->setback = (struct setback){0};
    bool ok = trust_source_read(feeds, feed, timeout_ms, &update.bytes, &error);
    bool same = ok && is_held(feeds, feed, buffer_view(&update.bytes));
    ok = same ||
         (ok && pa_data_parse(feed->kind, buffer_view(&update.bytes), &update.data, &error) &&
          authenticate_update(feeds, feed, &update, timeout_ms, &error) &&
          check_successor(&update, &feed->copy, &error));
    if (ok && !same) {
        adopt(feeds, feed, &update);
    } else if (!ok && !(feeds->cancel && *feeds->cancel)) {
        log_feed(LOG_LEVEL_ERROR, "trust-update-failed", feed, error.text);
    }
    feed->read_at = ok ? clock_unix() : feed->read_at;
    error_set(&feed->problem, "%s", ok ? "" : error.text);
    trust_copy_free(&update);
    schedule(feeds, feed);
    return ok && !same;
}

static void restore(const struct trust_feeds *feeds, struct trust_feed *feed,
                    const struct trust_feeds *previous)
{
    const struct trust_feed *earlier = NULL;
    for (size_t i = 0; previous && i < previous->count; i++) {
        earlier = trust_copy_is_for(feed, &previous->feeds[i]) ? &previous->feeds[i] : earlier;
    }
    struct trust_copy *copy = &feed->copy;
    struct error error = {"out of memory"};
    feed->may_lack = feed->ca || (earlier && earlier->copy.accepted == 0 &&
                                  strcmp(earlier->source->location, feed->source->location) == 0);
    feed->read_at = earlier ? earlier->read_at : 0;
    bool ok = earlier ? trust_copy_clone(&earlier->copy, copy)
                      : trust_copy_load(feeds->directory, feed, copy, &error);
    ok = ok && (copy->accepted == 0 ||
                (pa_data_parse(feed->kind, buffer_view(&copy->bytes), &copy->data, &error) &&
                 authenticate(feeds, feed, copy, &error)));
    if (!ok) {
        trust_copy_free(copy);
        log_feed(LOG_LEVEL_WARNING, "trust-copy-ignored", feed, error.text);
    }
}

/* A copy whose signer has been revoked goes, and with it the sequence that it claimed. */
static void drop_disowned(struct trust_feeds *feeds)
{
    for (size_t i = 0; i < feeds->count; i++) {
        struct trust_feed *feed = &feeds->feeds[i];
        if (!check_not_disowned(feeds, &feed->copy, &feed->problem)) {
            trust_copy_free(&feed->copy);
            log_feed(LOG_LEVEL_ERROR, "trust-copy-ignored", feed, feed->problem.text);
            feed->may_lack = true;
            feed->due_ms = 0;
        }
    }
}

static void add_feed(struct trust_feeds *feeds, enum pa_kind kind, const struct config_feed *source,
                     const certificate_list *ca, const struct trust_feeds *previous)
{
    struct trust_feed *feed = &feeds->feeds[feeds->count++];
    *feed = (struct trust_feed){
        .kind = kind, .source = source, .ca = ca, .back_off_ms = BACK_OFF_FIRST_MS};
    restore(feeds, feed, previous);
}

static int64_t opening_timeout(const struct trust_feeds *feeds, const struct trust_feed *feed,
                               int64_t began_ms)
{
    int64_t left_ms = began_ms + FIRST_LOAD_MS - clock_monotonic_ms();
    int64_t limit_ms = feed->copy.accepted > 0 || feed->ca   ? HURRIED_TIMEOUT_MS
                       : !feeds->may_wait                    ? INT64_MAX
                       : left_ms > FIRST_LOAD_TIMEOUT_MIN_MS ? left_ms
                                                             : FIRST_LOAD_TIMEOUT_MIN_MS;
    int64_t timeout_ms = feeds->config->trust.timeout_ms;
    return timeout_ms < limit_ms ? timeout_ms : limit_ms;
}

static bool fail_for_lack(const struct trust_feed *feed, struct error *error)
{
    return FAIL(error, "%s: %s: %s", feed->source->place, feed->source->name, feed->problem.text);
}

static bool open_feed(struct trust_feeds *feeds, struct trust_feed *feed, int64_t began_ms,
                      struct error *error)
{
    update_feed(feeds, feed, opening_timeout(feeds, feed, began_ms));
    drop_disowned(feeds);
    return feed->copy.accepted > 0 || feed->may_lack ||
           (feeds->may_wait && feed->setback.may_pass) || fail_for_lack(feed, error);
}

bool trust_feeds_open(struct trust_feeds *feeds, struct config *config,
                      const struct trust_feeds *previous, struct error *error)
{
    const struct config_trust *trust = &config->trust;
    feeds->config = config_hold(config);
    feeds->feeds = calloc(trust->crls_count + trust->delegate_crls_count + 1, sizeof *feeds->feeds);
    if (!feeds->feeds) {
        return FAIL(error, "out of memory");
    }
    if (trust->ca_list.location) {
        add_feed(feeds, PA_CA_LIST, &trust->ca_list, NULL, previous);
    }
    for (size_t i = 0; i < trust->crls_count; i++) {
        add_feed(feeds, PA_CRL, &trust->crls[i], NULL, previous);
    }
    for (size_t i = 0; i < trust->delegate_crls_count; i++) {
        const struct config_delegate_crl *entry = &trust->delegate_crls[i];
        add_feed(feeds, PA_DELEGATE_CRL, &entry->crl, entry->ca, previous);
    }
    drop_disowned(feeds);
    int64_t began_ms = clock_monotonic_ms();
    int64_t turn_ms = began_ms;
    bool ok = true;
    for (size_t i = 0; ok && i < feeds->count; i++) {
        struct trust_feed *feed = &feeds->feeds[i];
        bool is_put_off = feeds->will_refresh && feed->ca && feed->source->is_url &&
                          clock_monotonic_ms() - turn_ms >= DELEGATE_TURN_MS;
        ok = is_put_off || open_feed(feeds, feed, began_ms, error);
        turn_ms = feed->ca ? turn_ms : clock_monotonic_ms();
    }
    return ok;
}

bool trust_feeds_are_loaded(const struct trust_feeds *feeds)
{
    bool loaded = feeds->config && feeds->config->trust.present;
    for (size_t i = 0; i < feeds->count; i++) {
        loaded &= feeds->feeds[i].copy.accepted > 0 || feeds->feeds[i].ca;
    }
    return loaded;
}

void trust_feeds_close(struct trust_feeds *feeds)
{
    for (size_t i = 0; i < feeds->count; i++) {
        trust_copy_free(&feeds->feeds[i].copy);
    }
    free(feeds->feeds);
    config_release(feeds->config);
    *feeds = (struct trust_feeds){0};
}

/* The STI-PA's feeds come first, and a delegate CRL whose last update failed comes last. */
static int rank(const struct trust_feed *feed)
{
    return !feed->ca ? 0 : !feed->problem.text[0] ? 1 : 2;
}

static struct trust_feed *find_due(const struct trust_feeds *feeds, int64_t now_ms)
{
    struct trust_feed *first = NULL;
    for (size_t i = 0; i < feeds->count; i++) {
        struct trust_feed *feed = &feeds->feeds[i];
        if (feed->due_ms <= now_ms &&
            (!first || rank(feed) < rank(first) ||
             (rank(feed) == rank(first) && feed->due_ms < first->due_ms))) {
            first = feed;
        }
    }
    return first;
}

bool trust_feeds_refresh(struct trust_feeds *feeds)
{
    int64_t began_ms = clock_monotonic_ms();
    bool changed = false;
    int last = 0;
    for (struct trust_feed *feed; (feed = find_due(feeds, began_ms));) {
        /* A change is not kept waiting for feeds of a lower rank. */
        if (feed->ca && ((changed && rank(feed) > last) ||
                         clock_monotonic_ms() - began_ms >= DELEGATE_TURN_MS)) {
            break;
        }
        last = rank(feed);
        changed |= update_feed(feeds, feed, feeds->config->trust.timeout_ms);
    }
    if (changed) {
        drop_disowned(feeds);
    }
    return changed;
}

struct trust *trust_feeds_snapshot(const struct trust_feeds *feeds)
{
    const struct config_trust *settings = &feeds->config->trust;
    struct trust *trust = trust_new(settings->roots);
    bool ok = trust && trust_add_intermediates(trust, settings->intermediates) &&
              trust_add_domain_roots(trust, settings->domain_roots);
    for (size_t i = 0; ok && i < feeds->count; i++) {
        const struct trust_feed *feed = &feeds->feeds[i];
        if (feed->copy.accepted > 0) {
            ok = trust_add_pa_data(trust, &feed->copy.data, settings->grace_seconds);
        } else if (feed->ca) {
            ok = trust_note_missing_crl_of(trust, sk_X509_value(feed->ca, 0));
        } else {
            trust_note_missing(trust, feed->kind);
        }
    }
    if (!ok) {
        trust_release(trust);
        return NULL;
    }
    return trust;
}

struct trust *trust_feeds_load_once(struct config *config, struct error *error)
{
    struct trust_feeds feeds = {.directory = config->trust_dir};
    bool ok = trust_feeds_open(&feeds, config, NULL, error);
    for (size_t i = 0; ok && i < feeds.count; i++) {
        ok = feeds.feeds[i].copy.accepted > 0 || feeds.feeds[i].ca ||
             fail_for_lack(&feeds.feeds[i], error);
    }
    struct trust *trust = ok ? trust_feeds_snapshot(&feeds) : NULL;
    trust_feeds_close(&feeds);
    return trust;
}
