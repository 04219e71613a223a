#include "link.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>

#define AVERAGE_WEIGHT 16
#define QUICK_DEPTH 4
#define QUICK_SHARE 10
#define QUICK_MAX_US 50000

struct link *link_new(int fd, struct view token, int64_t timeout_ms, uint64_t serial)
{
    struct link *link = calloc(1, sizeof *link);
    if (!link) {
        file_close(&fd);
        return NULL;
    }
    link->fd = fd;
    link->epoll = -1;
    link->opened_ms = clock_monotonic_ms();
    link->serial = serial;
    link->timeout_ms = timeout_ms;
    snprintf(link->token, sizeof link->token, "%.*s", VIEW_ARG(token));
    error_set(&link->problem, "its custodian is starting");
    return link;
}

/* Closing alone would leave it in the epoll set while any other process has a copy. */
void link_close(struct link *link)
{
    if (link->fd >= 0 && link->epoll >= 0) {
        epoll_ctl(link->epoll, EPOLL_CTL_DEL, link->fd, NULL);
    }
    file_close(&link->fd);
    link->closed_ms = clock_monotonic_ms();
}

void link_free(struct link *link)
{
    link_close(link);
    key_reports_free(&link->keys);
    buffer_free(&link->input);
    buffer_free(&link->outbox);
    free(link);
}

void link_set_state(struct link *link, const struct frame *frame)
{
    link->state = (enum state_code)frame->code;
    link->sessions =
        frame->value > 0 && frame->value <= CONFIG_SESSIONS_MAX ? (size_t)frame->value : 0;
    error_set(&link->problem, "%.*s", VIEW_ARG(frame->body));
}

const struct roster_key *link_wanted_key(const struct link *link, const struct sign_job *job)
{
    for (size_t i = 0; i < job->credential->keys_count; i++) {
        const struct roster_key *key = &job->credential->keys[i];
        if (!(job->unfit_keys >> i & 1) && names_have(key->tokens, link->token)) {
            return key;
        }
    }
    return NULL;
}

const struct roster_key *link_key(const struct link *link, const struct sign_job *job,
                                  bool *is_proved)
{
    const struct roster_key *key = link_wanted_key(link, job);
    const struct key_report *report = key ? key_reports_find(&link->keys, &key->grant.id) : NULL;
    *is_proved = report && report->code == KEY_READY;
    return report && report->code != KEY_REFUSED ? key : NULL;
}

const struct key_report *link_report(const struct link *link, const struct credential *credential)
{
    const struct roster_key *key = credential_key_on(credential, link->token, NULL);
    return key ? key_reports_find(&link->keys, &key->grant.id) : NULL;
}

bool link_is_open(const struct link *link)
{
    return link->fd >= 0 && link->state != STATE_LEAVING && link->sessions > 0;
}

/* A quick token would idle while an answer and the next request cross the link, so some wait on its
 * side. That wait counts against timeout-ms, so a slow one gets only what it can start at once. */
size_t link_window(const struct link *link)
{
    size_t window = link->sessions * (link->is_quick && !link->stalled ? QUICK_DEPTH : 1);
    return window < CONFIG_SESSIONS_MAX ? window : CONFIG_SESSIONS_MAX;
}

static bool send_outbox(struct link *link)
{
    if (link->unsent > 0 && wire_send_all(link->fd, buffer_view(&link->outbox)) != WIRE_OK) {
        return false;
    }
    buffer_truncate(&link->outbox, 0);
    if (link->outbox.failed) {
        buffer_free(&link->outbox);
    }
    link->unsent = 0;
    link->is_due = false;
    return true;
}

void link_flush(struct link *link)
{
    if (link->fd >= 0 && (link->is_due || link->in_flight <= link->unsent + link->sessions)) {
        send_outbox(link);
    }
}

static bool post(struct link *link, const struct frame *frame)
{
    return wire_append(&link->outbox, frame) ||
           (send_outbox(link) && wire_append(&link->outbox, frame));
}

bool link_send(struct link *link, struct sign_job *job)
{
    size_t slot = 0;
    while (link->attempts[slot].id != 0) {
        slot++;
    }
    int64_t now_us = clock_monotonic_us();
    int64_t timeout_at = now_us / 1000 + link->timeout_ms;
    struct attempt attempt = {
        .id = ++link->sent * CONFIG_SESSIONS_MAX + slot,
        .job = job,
        .sent_us = now_us,
        .expires_ms = timeout_at < job->deadline_ms ? timeout_at : job->deadline_ms,
    };
    job->key = link_wanted_key(link, job);
    buffer_truncate(&link->input, 0);
    buffer_add(&link->input, job->key->grant.headers[job->type]);
    buffer_add_text(&link->input, ".");
    buffer_add(&link->input, job->payload);
    struct frame frame = {
        .type = FRAME_SIGN,
        .id = attempt.id,
        .value = attempt.expires_ms,
        .key = digest_view(&job->key->grant.id),
        .body = buffer_view(&link->input),
        .caller = job->caller,
    };
    if (link->input.failed || !post(link, &frame)) {
        buffer_free(&link->input);
        return false;
    }
    link->attempts[slot] = attempt;
    link->unsent++;
    link->in_flight++;
    return true;
}

struct sign_job *link_settle(struct link *link, const struct frame *frame)
{
    struct attempt *slot = &link->attempts[frame->id % CONFIG_SESSIONS_MAX];
    struct attempt attempt = *slot;
    if (attempt.id == 0 || attempt.id != frame->id) {
        return NULL;
    }
    *slot = (struct attempt){0};
    link->is_due = true;
    link->in_flight--;
    link->overdue -= !attempt.job;
    bool succeeded = attempt.job && frame->code == SIGN_DONE;
    link->signatures += frame->code == SIGN_DONE;
    link->failures += attempt.job && frame->code == SIGN_UNAVAILABLE;
    if (succeeded) {
        int64_t taken = clock_monotonic_us() - attempt.sent_us;
        link->service_us += (taken - link->service_us) / (link->service_us ? AVERAGE_WEIGHT : 1);
        link->is_quick = link->service_us < QUICK_MAX_US &&
                         link->service_us * QUICK_SHARE < link->timeout_ms * 1000;
    }
    link->stalled = link->stalled && !succeeded && link->overdue > 0;
    return attempt.job;
}

void link_expire(struct link *link, int64_t now_ms, struct list *jobs)
{
    for (size_t i = 0; link->in_flight > 0 && i < CONFIG_SESSIONS_MAX; i++) {
        struct attempt *attempt = &link->attempts[i];
        if (attempt->job && now_ms >= attempt->expires_ms) {
            list_append(jobs, &attempt->job->node);
            attempt->job = NULL;
            link->overdue++;
            link->failures++;
            link->stalled = true;
        }
    }
}
