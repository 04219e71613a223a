#include "post.h"

#include "stirvault/file.h"
#include "stirvault/log.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define BACK_OFF_MAX_MS 5000
#define STOP_MS 5000 /* on top of two deadlines: the last download's, then the last signature's */

bool settings_open(struct settings *settings, struct config *config, struct error *error)
{
    const char *path = config->verify.record_file;
    *settings =
        (struct settings){config_hold(config), -1, path ? file_open_for_append(path, 0600) : -1};
    if (path && settings->records < 0) {
        return FAIL(error, "verify.record-file: cannot open %s: %s", path, strerror(errno));
    }
    if (path && config->audit.warehouse.url) {
        file_admit_listed_readers(settings->records);
    }
    settings->pack = config_pack(config, error);
    return settings->pack >= 0;
}

void settings_close(struct settings *settings)
{
    if (settings->config) {
        config_release(settings->config);
        settings->config = NULL;
        file_close(&settings->pack);
        file_close(&settings->records);
    }
}

void post_init(struct post *post)
{
    *post = (struct post){.sockets = {-1, -1, -1}, .trust_dir = -1};
    child_init(&post->front, NULL);
}

void post_close(struct post *post)
{
    child_close(&post->front);
    file_close(&post->trust_dir);
    roster_release(post->sent);
    settings_close(&post->serving);
    settings_close(&post->offered);
}

bool post_check_trust_dir(const struct post *post, const struct config *config, struct error *error)
{
    return post->trust_dir >= 0 ||
           (!config->trust.ca_list.location && config->trust.crls_count == 0 &&
            config->trust.delegate_crls_count == 0) ||
           FAIL(error, "state-dir is needed for the last good trust data: %s",
                post->trust_dir_problem.text);
}

void post_offer(struct post *post, struct settings *settings)
{
    post->offered = *settings;
    post->offer_sent = false;
    settings->config = NULL;
}

static void pass_on(const struct post *post, struct frame frame, int fd)
{
    if (fd >= 0) {
        wire_send(post->front.control, &frame, fd);
    }
}

void post_tell_of_reload(struct post *post, bool failed)
{
    post->reload_failed = failed;
    wire_send(post->front.control, &(struct frame){.type = FRAME_RELOADED, .code = failed}, -1);
}

static void tell_of_shipping(struct post *post, const struct config *config, bool anew)
{
    if ((lag_watch_look(&post->lag, config, anew) || anew) && post->lag.until > 0) {
        wire_send(post->front.control,
                  &(struct frame){.type = FRAME_SHIPPED, .value = post->lag.until}, -1);
    }
}

static bool start(struct post *post, const struct config *config, struct error *error)
{
    const struct sockets *sockets = &post->sockets;
    if (!child_start_front(&post->front, config->containment.front_user, sockets->api,
                           post->trust_dir, error)) {
        return false;
    }
    pass_on(post, (struct frame){.type = FRAME_ADMIN, .code = true, .value = geteuid()},
            sockets->local);
    pass_on(post, (struct frame){.type = FRAME_ADMIN}, sockets->admin);
    for (size_t i = 0; i < sockets->redirect_count; i++) {
        const struct redirect_sockets *each = &sockets->redirect[i];
        pass_on(post, (struct frame){.type = FRAME_REDIRECT, .id = i}, each->connections);
        pass_on(post, (struct frame){.type = FRAME_REDIRECT, .code = true, .id = i},
                each->datagrams);
    }
    post_tell_of_reload(post, post->reload_failed);
    roster_release(post->sent);
    post->sent = NULL;
    return true;
}

/* Those that the front has already do not travel again. If one is lost, it refuses the roster. */
static void pass_on_lists(const struct post *post, const struct dno *dno)
{
    const struct dno *had = post->sent ? &post->sent->do_not_originate : NULL;
    for (size_t part = 0; part < DNO_PARTS; part++) {
        const struct sealed_list *list = dno->parts[part];
        if (list && !dno_find(had, &list->source)) {
            pass_on(post, (struct frame){.type = FRAME_LIST, .code = (uint16_t)part}, list->parcel);
        }
    }
}

/* A front that cannot be given the roster would go on letting in those who have been removed. */
static void bring_up_to_date(struct post *post, struct crew *crew, struct roster *roster)
{
    crew_hand_over_links(crew, &post->front);
    if (post->front.pid == 0 || post->front.stop_by_ms || post->sent == roster) {
        return;
    }
    struct error error;
    int parcel = roster_pack(roster, post->sent, &error);
    if (parcel < 0) {
        child_kill(&post->front, error.text);
    } else {
        pass_on_lists(post, &roster->do_not_originate);
        child_order(&post->front, FRAME_ROSTER, parcel, 0);
    }
    file_close(&parcel);
    roster_release(post->sent);
    post->sent = roster_hold(roster);
}

static bool configure(struct post *post, struct crew *crew, struct roster *roster,
                      const struct settings *settings, struct error *error)
{
    struct child *front = &post->front;
    if (front->pid == 0 && !start(post, settings->config, error)) {
        return false;
    }
    bring_up_to_date(post, crew, roster);
    tell_of_shipping(post, settings->config, true);
    pass_on(post, (struct frame){.type = FRAME_RECORDS}, settings->records);
    front->state = STATE_STARTING;
    return wire_send(front->control, &(struct frame){.type = FRAME_CONFIG}, settings->pack) ==
               WIRE_OK ||
           FAIL(error, "the front does not answer");
}

static void take_answer(struct post *post)
{
    struct child *front = &post->front;
    post->answer = front->state == STATE_READY     ? EXIT_OK
                   : front->state == STATE_REFUSED ? EXIT_USAGE
                                                   : EXIT_FAILED;
    post->problem = front->problem;
    if (post->answer == EXIT_OK) {
        settings_close(&post->serving);
        post->serving = post->offered;
        post->offered.config = NULL;
    }
    settings_close(&post->offered);
    /* A front that refuses goes on with what it had. */
    front->state = front->pid > 0 && front->has_served ? STATE_READY : front->state;
}

/* A newly restarted front must answer for its first settings before the next. */
static void tend_offer(struct post *post, struct crew *crew, struct roster *roster)
{
    const struct child *front = &post->front;
    if (post->offer_sent && front->state != STATE_STARTING) {
        take_answer(post);
    } else if (!post->offer_sent && (front->pid == 0 || front->state == STATE_READY)) {
        post->offer_sent = configure(post, crew, roster, &post->offered, &post->problem);
        if (!post->offer_sent) {
            post->answer = EXIT_FAILED;
            settings_close(&post->offered);
        }
    }
}

static void keep_running(struct post *post, struct crew *crew, struct roster *roster)
{
    struct child *front = &post->front;
    struct error error;
    if (front->state == STATE_READY) {
        front->back_off_ms = 0;
        tell_of_shipping(post, post->serving.config, false);
    } else if (front->state == STATE_REFUSED && front->pid > 0 && front->stop_by_ms == 0) {
        /* A new front could not load what the last one was serving. */
        LOG(ERROR, "front-refused", log_text("detail", front->problem.text));
        child_stop(front, STOP_MS);
    } else if (child_is_due(front) && !configure(post, crew, roster, &post->serving, &error)) {
        LOG(ERROR, "restart-failed", log_text("detail", error.text));
        child_plan_restart(front, BACK_OFF_MAX_MS);
    }
}

void post_tend(struct post *post, struct crew *crew, struct roster *roster, bool stopping)
{
    bool cleanly = true;
    if (child_tend(&post->front, &cleanly)) {
        child_plan_restart(&post->front, BACK_OFF_MAX_MS);
        post->ended_badly = stopping && !cleanly;
    }
    if (!stopping && post->offered.config) {
        tend_offer(post, crew, roster);
    }
    if (!stopping && post->serving.config && !(post->offered.config && post->offer_sent)) {
        keep_running(post, crew, roster);
    }
    bring_up_to_date(post, crew, roster);
}

bool post_has_roster(const struct post *post, const struct roster *roster)
{
    return post->front.pid == 0 || (post->sent == roster && child_has_confirmed(&post->front));
}

void post_stop(struct post *post)
{
    const struct config *config = post->serving.config;
    sockets_close(&post->sockets);
    child_stop(&post->front, STOP_MS + (config ? 2 * config->api.deadline_ms : 0));
}
