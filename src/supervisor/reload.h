/* Moving from what serves to what is on disk. Start-up is the first reload.
 *
 * A mistake in the YAML changes nothing. Past that, what the file takes away applies within a
 * second, whatever else happens. The settings apply whole or not at all; if they do, each token,
 * credential and client follows, or fails, by itself. */
#pragma once

#include "loader.h"
#include "server.h"

enum reload_phase {
    RELOAD_IDLE,
    RELOAD_READING,    /* the files that the configuration names */
    RELOAD_OFFERING,   /* the front is busy with earlier settings */
    RELOAD_SETTING,    /* the front is loading these */
    RELOAD_PROVING,    /* custodians are trying new settings and keys */
    RELOAD_CONFIRMING, /* the outcome is known, and the children are catching up */
};

/* Starts zeroed. */
struct reload {
    enum reload_phase phase;
    int64_t deadline_ms;
    struct config *outline; /* the file alone; null if only lists or stores have changed */
    struct loader *loader;
    struct settings settings;
    struct roster *before; /* what was serving when it began */
    struct roster *wanted_before;

    /* Until the new roster is accepted: the best that is known of it, and when to apply what that
     * takes away. */
    struct roster *newest;
    int64_t narrow_ms;
    const struct roster *seen; /* the loader's last */
    int64_t give_way_ms;

    json_t *tried; /* by token, once it has had a trial: whether that was of scouts */

    size_t problems;
    struct error first_problem;
    bool was_refused; /* the settings were */
};

/* False for a moment, while what the small files take away has yet to be applied: reloads that
 * follow one another without a pause must not put that off for ever. */
bool reload_gives_way(const struct reload *reload);

/* Reads the file. If it is sound, this reload takes the place of any under way. */
void reload_begin(struct reload *reload, struct server *server);

/* These two need it to be idle. The first takes in CA lists and CRLs that have changed. The second
 * only waits for a change in the stores to have its outcome, and reports that; `wanted_before` is
 * the wanted roster without that change. */
void reload_begin_for_feeds(struct reload *reload, struct server *server);
void reload_begin_for_stores(struct reload *reload, struct server *server,
                             struct roster *wanted_before);

/* Takes what steps the children's reports allow. */
void reload_advance(struct reload *reload, struct server *server);

/* Drops a reload under way. */
void reload_abandon(struct reload *reload, struct server *server);
