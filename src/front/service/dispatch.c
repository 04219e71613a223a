#include "dispatch.h"

#include "census.h"

#include "stirvault/clock.h"

#include <stdlib.h>
#include <string.h>

#define FAILURES_MAX 6
/* How long jobs wait for the successor of a custodian that was signing when it went. */
#define SUCCESSOR_WAIT_MS 1000

/* The jobs that wait for one credential. With a lane each, one tenant's stalled token neither
 * fills the queue of the others nor stands in their way. */
struct lane {
    struct list_node node;
    struct digest credential;
    struct list jobs;
};

static void finish(struct dispatch *dispatch, struct sign_job *job, enum job_result result)
{
    job->result = result;
    list_append(&dispatch->finished, &job->node);
}

static struct lane *lane_of(const struct dispatch *dispatch,
                            const struct config_credential *credential)
{
    struct lane *lane = list_first(&dispatch->lanes);
    while (lane && !digest_equal(&lane->credential, &credential->digest)) {
        lane = list_next(&lane->node);
    }
    return lane;
}

size_t dispatch_count_queued(const struct dispatch *dispatch,
                             const struct config_credential *credential)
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
            lane->credential = job->credential->digest;
            list_append(&dispatch->lanes, &lane->node);
        }
    }
    return lane;
}

static bool can_take(const struct link *link, const struct sign_job *job)
{
    return link_is_open(link) && link_key(link, job);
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
        finish(dispatch, job, JOB_FAILED);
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
    retry_expired(dispatch, link, now_ms, "no answer within timeout-ms");
    if (link->fd >= 0 && link->state == STATE_LEAVING && link->in_flight == link->overdue) {
        dispatch_close(dispatch, link);
    }
    if (link->fd < 0 && now_ms >= link->closed_ms + SUCCESSOR_WAIT_MS) {
        list_remove(&dispatch->links, &link->node);
        census_bury(dispatch, link);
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
    return link->stalled || link->serial == job->failed_link;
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

/* For when no link can take the job: one that had the key has only just gone, or one has only just
 * come. */
static bool expects_successor(const struct dispatch *dispatch, const struct sign_job *job)
{
    for (struct link *link = list_first(&dispatch->links); link; link = list_next(&link->node)) {
        bool starting = link->state == STATE_STARTING && link_token(link, job->credential) &&
                        clock_monotonic_ms() < link->opened_ms + SUCCESSOR_WAIT_MS;
        if (starting || link_key(link, job)) {
            return true;
        }
    }
    return false;
}

bool dispatch_is_ready(const struct dispatch *dispatch, const struct sign_job *job,
                       struct error *error)
{
    error_set(error, "no custodian is running for it");
    for (struct link *link = list_first(&dispatch->links); link; link = list_next(&link->node)) {
        if (can_take(link, job) && !link->stalled) {
            return true;
        }
        if (link_token(link, job->credential)) {
            error_set(error, "token '%s': %s", link->token,
                      can_take(link, job)     ? "no answer within timeout-ms"
                      : link->problem.text[0] ? link->problem.text
                                              : "its custodian is being replaced");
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
}
