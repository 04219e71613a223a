/* The front's post: keeping a front running, with the settings and the roster that it should have.
 */
#pragma once

#include "crew.h"
#include "lag.h"
#include "sockets.h"

/* Settings, and the copy of them that a front starts from. One that crashes comes back with what
 * was serving, whatever the file says by then. */
struct settings {
    struct config *config; /* null if there are none; the descriptors then mean nothing */
    int pack;
    int records; /* verify.record-file, open; or -1 */
};

/* Takes a hold on the configuration, and opens the file for records anew, which is how that is
 * rotated. Close it after a failure too. */
bool settings_open(struct settings *settings, struct config *config, struct error *error);
void settings_close(struct settings *settings);

struct post {
    struct child front;
    struct sockets sockets;
    int trust_dir; /* -1 if it cannot be had */
    struct error trust_dir_problem;
    struct settings serving;
    struct lag_watch lag;
    struct roster *sent; /* the last that this front was given; held */
    bool reload_failed;  /* the last one */
    bool ended_badly;    /* the front, once it was told to stop */

    struct settings offered; /* until the front has answered */
    bool offer_sent;
    enum exit_status answer; /* to the last offer, with its `problem` */
    struct error problem;
};

void post_init(struct post *post);
void post_close(struct post *post);

/* Fails if the settings need the directory for trust data, and there is none. */
bool post_check_trust_dir(const struct post *post, const struct config *config,
                          struct error *error);

/* Takes over the settings, which the front will load whole or not at all. There must be no other
 * offer. */
void post_offer(struct post *post, struct settings *settings);

/* `roster` may be null while there is no offer yet. */
void post_tend(struct post *post, struct crew *crew, struct roster *roster, bool stopping);

void post_tell_of_reload(struct post *post, bool failed);

/* Whether no front can be serving from an earlier roster. */
bool post_has_roster(const struct post *post, const struct roster *roster);

void post_stop(struct post *post);
