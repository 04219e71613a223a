/* The STI-PA's data as a configuration names it: fetched, authenticated, and kept as the last good
 * copy in memory and on disk. These calls block, and are for one thread at a time. */
#pragma once

#include "stirvault/config.h"
#include "stirvault/sti_pa.h"
#include "stirvault/trust.h"

/* A document as it was received, with what it takes to authenticate it again. */
struct trust_copy {
    struct buffer bytes;
    certificate_list *signers; /* fetched ones; null if they were configured */
    int64_t accepted;          /* Unix time; 0 if there is no copy */
    struct pa_data data;
};

struct trust_feed {
    enum pa_kind kind;
    const struct config_feed *source;
    const certificate_list *ca; /* whose delegate CRL it is; null for the STI-PA's feeds */
    struct trust_copy copy;
    struct error problem;   /* with the last update; empty if there was none */
    struct setback setback; /* of that problem */
    int64_t read_at;        /* Unix time of the last update that succeeded, changed or not; or 0 */
    /* Having no copy fails no opening, since a reload that failed would mend nothing: its signer is
     * revoked, or the settings in use have no copy from this source either. Nor does the lack of a
     * delegate CRL, which touches only one CA's delegates. */
    bool may_lack;
    int64_t due_ms;
    int64_t back_off_ms;
};

struct trust_feeds {
    struct config *config;
    const char *directory;
    bool may_save;
    bool will_refresh;         /* so an opening may leave slow delegate CRLs due, and unread */
    bool may_wait;             /* a feed may open with no copy, if its fault may pass */
    const atomic_bool *cancel; /* ends a download early; may be null */
    struct trust_feed *feeds;
    size_t count;
    struct error login_problem;
    bool login_may_pass;
    int64_t login_after_ms; /* a login that failed is not tried again before then */
};

/* The caller sets `directory`, `may_save`, `will_refresh`, `may_wait` and `cancel`, and zeroes the
 * rest. It fails if some feed has neither a good update nor a copy, from `previous` (which may be
 * null) or on disk, unless it may wait or `may_lack`. Close it after a failure too. */
bool trust_feeds_open(struct trust_feeds *feeds, struct config *config,
                      const struct trust_feeds *previous, struct error *error);
void trust_feeds_close(struct trust_feeds *feeds);

/* Downloads what is due, and tells whether anything changed. It may leave delegate CRLs for the
 * next call, so that they do not each hold up that news, or the STI-PA's feeds. */
bool trust_feeds_refresh(struct trust_feeds *feeds);

/* Whether the configuration has `trust`, and each of the STI-PA's feeds has a copy. */
bool trust_feeds_are_loaded(const struct trust_feeds *feeds);

/* A new snapshot of the configured roots and the feeds; null without memory. While a feed of the
 * STI-PA's has no copy, it fails trust_check_age. */
struct trust *trust_feeds_snapshot(const struct trust_feeds *feeds);

/* As pa_kind_word. */
const char *trust_feed_kind(const struct trust_feed *feed);
/* Which calls suffer, and how, while it cannot be used. */
const char *trust_feed_stakes(const struct trust_feed *feed);

/* Opens, takes a snapshot and closes, and saves nothing: for commands. The STI-PA's feeds must
 * load. */
struct trust *trust_feeds_load_once(struct config *config, struct error *error);
