#include "dispatch.h"

#include "census.h"

#include "stirvault/clock.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FAILURES_MAX 6
/* How long jobs wait for the successor of a custodian that was signing when it went. */
#define SUCCESSOR_WAIT_MS 1000

/* The jobs that wait for one credential. With a lane each, one tenant's stalled token neither
 * fills the queue of the others nor stands in their way. */
struct lane {
    struct list_node node;
    char credential[72];
    struct list jobs;
};

static void finish(struct dispatch *dispatch, struct sign_job *job, enum job_result result)
{
    job->result = result;
    list_append(&dispatch->finished, &job->node);
}

static struct lane *lane_of(const struct dispatch *dispatch, const struct credential *credential)
{
    struct lane *lane = list_first(&dispatch->lanes);
    while (lane && strcmp(lane->credential, credential->name) != 0) {
        lane = list_next(&lane->node);
    }
    return lane;
}

size_t dispatch_count_queued(const struct dispatch *dispatch, const struct credential *credential)
{
    const struct lane *lane = lane_of(dispatch, credential);
    return lane ? lane->jobs.count : 0;
}

static struct lane *find_lane(struct dispatch *dispatch, const struct sign_job *job)
{
    struct lane *lane = lane_of(dispatch, job->credential);
    if (!lane) {
        lane = calloc(1, sizeof *lane);
        if (lane) {
            snprintf(lane->credential, sizeof lane->credential, "%s", job->credential->name);
            list_append(&dispatch->lanes, &lane->node);
        }
    }
    return lane;
}

static bool can_take(const struct link *link, const struct sign_job *job)
{
    bool is_proved = false;
    return link_is_open(link) && link_key(link, job, &is_proved);
}

/* How long `waiting` jobs would take at the tokens' recent pace; 0 if that is not known. */
static int64_t estimate_wait_ms(const struct dispatch *dispatch, const struct sign_job *job,
                                size_t waiting)
{
    double per_ms = 0;
    for (struct link *link = list_first(&dispatch->links); link; link = list_next(&link->node)) {
        if (can_take(link, job)) {
            if (link->service_us == 0) {
                return 0;
            }
            per_ms += (double)link_window(link) * 1000 / (double)link->service_us;
        }
    }
    return per_ms > 0 ? (int64_t)((double)waiting / per_ms) : 0;
}

void dispatch_submit(struct dispatch *dispatch, struct sign_job *job, size_t queue_limit)
{
    job->submitted_ms = clock_monotonic_ms();
    struct lane *lane = find_lane(dispatch, job);
    if (!lane) {
        error_set(&job->error, "out of memory");
    } else if (lane->jobs.count >= queue_limit) {
        error_set(&job->error, "the queue is at its limit of %zu requests (api.queue)",
                  queue_limit);
    } else if (lane->jobs.count > 0 &&
               clock_monotonic_ms() + estimate_wait_ms(dispatch, job, lane->jobs.count + 2) >
                   job->deadline_ms) {
        error_set(&job->error, "the queue is too long to be served within api.deadline-ms");
    } else {
        list_append(&lane->jobs, &job->node);
        return;
    }
    finish(dispatch, job, JOB_OVERLOADED);
}

static void retry(struct dispatch *dispatch, struct sign_job *job, const struct link *link,
                  struct view why)
{
    error_set(&job->error, "token '%s': %.*s", link->token, VIEW_ARG(why));
    job->failed_link = link->serial;
    struct lane *lane = ++job->failures < FAILURES_MAX ? find_lane(dispatch, job) : NULL;
    if (lane) {
        list_prepend(&lane->jobs, &job->node);
    } else {
        finish(dispatch, job, JOB_FAILED);
    }
}

static void retry_expired(struct dispatch *dispatch, struct link *link, int64_t now_ms,
                          const char *why)
{
    struct list jobs = {0};
    link_expire(link, now_ms, &jobs);
    for (struct sign_job *job = list_take(&jobs); job; job = list_take(&jobs)) {
        retry(dispatch, job, link, view_of(why));
    }
}

void dispatch_close(struct dispatch *dispatch, struct link *link)
{
    link_close(link);
    error_set(&link->problem, "its custodian has stopped");
    retry_expired(dispatch, link, INT64_MAX, link->problem.text);
}

void dispatch_frame(struct dispatch *dispatch, struct link *link, const struct frame *frame)
{
    if (frame->type == FRAME_STATE) {
        link_set_state(link, frame);
    } else if (frame->type == FRAME_KEYS) {
        key_reports_take(&link->keys, frame);
    } else if (frame->type == FRAME_COUNTS && frame->body.len == sizeof link->counts) {
        memcpy(&link->counts, frame->body.ptr, sizeof link->counts);
    }
    struct sign_job *job = frame->type == FRAME_RESULT ? link_settle(link, frame) : NULL;
    if (!job) {
        return;
    }
    if (frame->code == SIGN_DONE && frame->body.len == sizeof job->signature) {
        memcpy(&job->signature, frame->body.ptr, sizeof job->signature);
        finish(dispatch, job, JOB_SIGNED);
    } else if (frame->code == SIGN_REFUSED) {
        error_set(&job->error, "%.*s", VIEW_ARG(frame->body));
        finish(dispatch, job, JOB_REFUSED);
    } else {
        retry(dispatch, job, link, frame->body);
    }
}

static bool end_if_late(struct dispatch *dispatch, struct lane *lane, struct sign_job *job,
                        int64_t now_ms)
{
    if (now_ms < job->deadline_ms) {
        return false;
    }
    if (job->failures == 0) {
        error_set(&job->error, "no session came free");
    }
    error_prefix(&job->error, "no signature within api.deadline-ms");
    list_remove(&lane->jobs, &job->node);
    finish(dispatch, job, JOB_FAILED);
    return true;
}

static void tend_link(struct dispatch *dispatch, struct link *link, int64_t now_ms)
{
    link->is_due = true; /* in case what it was sent waits for one key, and not for a session */
    retry_expired(dispatch, link, now_ms, "no answer within timeout-ms");
    if (link->fd >= 0 && link->state == STATE_LEAVING && link->in_flight == link->overdue) {
        dispatch_close(dispatch, link);
    }
    if (link->fd < 0 && now_ms >= link->closed_ms + SUCCESSOR_WAIT_MS) {
        list_remove(&dispatch->links, &link->node);
        census_bury(&dispatch->graves, link);
        link_free(link);
    }
}

void dispatch_tick(struct dispatch *dispatch)
{
    int64_t now_ms = clock_monotonic_ms();
    struct link *next_link = NULL;
    for (struct link *link = list_first(&dispatch->links); link; link = next_link) {
        next_link = list_next(&link->node);
        tend_link(dispatch, link, now_ms);
    }
    struct lane *next_lane = NULL;
    for (struct lane *lane = list_first(&dispatch->lanes); lane; lane = next_lane) {
        next_lane = list_next(&lane->node);
        struct sign_job *next = NULL;
        for (struct sign_job *job = list_first(&lane->jobs); job; job = next) {
            next = list_next(&job->node);
            end_if_late(dispatch, lane, job, now_ms);
        }
        if (lane->jobs.count == 0) {
            list_remove(&dispatch->lanes, &lane->node);
            free(lane);
        }
    }
}

static bool is_doubtful(const struct link *link, const struct sign_job *job)
{
    bool is_proved = false;
    link_key(link, job, &is_proved);
    return link->stalled || link->serial == job->failed_link || !is_proved;
}

/* A sound link comes before a doubtful one even when it is full: waiting for it is the better bet.
 * Among equals the least loaded wins, and then the one that has been sent least. */
static bool is_better(const struct link *link, const struct link *than, const struct sign_job *job)
{
    if (is_doubtful(link, job) != is_doubtful(than, job)) {
        return !is_doubtful(link, job);
    }
    size_t load = link->in_flight * link_window(than);
    size_t other_load = than->in_flight * link_window(link);
    return load != other_load ? load < other_load : link->sent < than->sent;
}

static struct link *choose_link(const struct dispatch *dispatch, const struct sign_job *job)
{
    struct link *best = NULL;
    for (struct link *link = list_first(&dispatch->links); link; link = list_next(&link->node)) {
        if (can_take(link, job) && (!best || is_better(link, best, job))) {
            best = link;
        }
    }
    return best;
}

/* For when no link can take the job: one that had the key has only just gone, one has only just
 * come, or one is about to be given the key. */
static bool expects_successor(const struct dispatch *dispatch, const struct sign_job *job)
{
    int64_t since_ms = clock_monotonic_ms() - SUCCESSOR_WAIT_MS;
    for (struct link *link = list_first(&dispatch->links); link; link = list_next(&link->node)) {
        bool is_proved = false;
        bool had_it = link->sessions > 0 && link_key(link, job, &is_proved);
        bool starting = link->state == STATE_STARTING && link->opened_ms > since_ms;
        bool awaits_it = link_is_open(link) && !link_report(link, job->credential) &&
                         job->submitted_ms > since_ms;
        if (had_it || ((starting || awaits_it) && link_wanted_key(link, job))) {
            return true;
        }
    }
    return false;
}

static const char *why_unready(const struct link *link, const struct sign_job *job)
{
    const struct key_report *report = link_report(link, job->credential);
    if (!link_is_open(link)) {
        return link->problem.text[0] ? link->problem.text : "its custodian is being replaced";
    }
    return !report                       ? "its custodian does not hold the key"
           : report->code == KEY_REFUSED ? report->problem
           : report->code == KEY_PENDING ? "the key has not been proved yet"
                                         : "no answer within timeout-ms";
}

bool dispatch_is_ready(const struct dispatch *dispatch, const struct sign_job *job,
                       struct error *error)
{
    error_set(error, "no custodian is running for it");
    for (struct link *link = list_first(&dispatch->links); link; link = list_next(&link->node)) {
        bool is_proved = false;
        if (link_is_open(link) && link_key(link, job, &is_proved) && is_proved && !link->stalled) {
            return true;
        }
        if (link_wanted_key(link, job)) {
            error_set(error, "token '%s': %s", link->token, why_unready(link, job));
        }
    }
    return false;
}

/* Deals with the lane's first job, and tells whether that moved it on. */
static bool advance(struct dispatch *dispatch, struct lane *lane)
{
    struct sign_job *job = list_first(&lane->jobs);
    if (!job || end_if_late(dispatch, lane, job, clock_monotonic_ms())) {
        return job != NULL;
    }
    struct link *link = choose_link(dispatch, job);
    if (!link && !expects_successor(dispatch, job)) {
        dispatch_is_ready(dispatch, job, &job->error);
        finish(dispatch, list_take(&lane->jobs), JOB_FAILED);
        return true;
    }
    if (!link || link->in_flight >= link_window(link) || !link_send(link, job)) {
        return false;
    }
    list_remove(&lane->jobs, &job->node);
    return true;
}

/* The lanes take turns, one job at a time: a lane that has been served goes to the back. */
void dispatch_pump(struct dispatch *dispatch)
{
    struct lane *lane = list_first(&dispatch->lanes);
    while (lane) {
        struct lane *next = list_next(&lane->node);
        if (advance(dispatch, lane)) {
            list_remove(&dispatch->lanes, &lane->node);
            list_append(&dispatch->lanes, &lane->node);
            next = next ? next : lane;
        }
        lane = next;
    }
    for (struct link *link = list_first(&dispatch->links); link; link = list_next(&link->node)) {
        link_flush(link);
    }
}
