#include "judging.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#include <stdlib.h>

static void count_down(struct judging *judging)
{
    if (atomic_fetch_sub(&judging->pending, 1) == 1) {
        request_resume(judging->request);
    }
}

static void take_chain(struct chain_waiter *waiter)
{
    count_down(waiter->context);
}

/* All downloads run side by side. The count starts at one, so that none resumes the request while
 * this still uses it. */
static bool await_chains(struct judging *judging, unsigned waiting, int64_t deadline_ms)
{
    struct request *request = judging->request;
    const struct judgement *judgement = &judging->judgement;
    judging->waiters = calloc(judgement->count, sizeof *judging->waiters);
    if (!judging->waiters) {
        return request_refuse_memory(request);
    }
    if (!request_suspend(request)) {
        return false;
    }
    judging->pending = 1;
    for (size_t i = 0; i < judgement->count; i++) {
        if (waiting & 1U << i) {
            judging->pending++;
            judging->waiters[i] = (struct chain_waiter){
                .deadline_ms = deadline_ms, .done = take_chain, .context = judging};
            verifier_wait(request->service->verifier, &judgement->each[i], &judging->waiters[i]);
        }
    }
    count_down(judging);
    return true;
}

enum judging_progress judging_run(struct judging *judging, struct request *request,
                                  const struct call *call, int64_t deadline_ms)
{
    struct judgement *judgement = &judging->judgement;
    judging->request = request;
    if (!judgement_begin(judgement, request->config, call, clock_unix())) {
        request_refuse_memory(request);
        return JUDGING_REFUSED;
    }
    unsigned waiting = 0;
    for (size_t i = 0; i < judgement->count; i++) {
        waiting |= verifier_run(request->service->verifier, &judgement->each[i]) ? 0 : 1U << i;
    }
    if (!waiting) {
        return JUDGING_READY;
    }
    return await_chains(judging, waiting, deadline_ms) ? JUDGING_SUSPENDED : JUDGING_REFUSED;
}

static void log_failure(const struct request *request, const struct verification *verification)
{
    /* A URL gets a chain only after the guard, so it has no query and no password. */
    const struct chain *chain = verification->chain;
    struct error x5u;
    error_set(&x5u, "%.*s", VIEW_ARG(chain ? verification->identity.info : view_of("")));
    LOG(INFO, "verification-failed", log_text("request_id", request->id),
        log_text("client", request_client_name(request)),
        log_text("instance_id", request->instance_id),
        log_text("cause", cause_info(verification->verdict.cause)->word),
        log_text("detail", verification->verdict.detail.text),
        log_text("x5u", chain ? x5u.text : NULL),
        log_text("spc", chain && chain->spc.text[0] ? chain->spc.text : NULL));
}

/* True if it has suspended the request. */
static bool count_once(struct judging *judging, bool may_wait)
{
    struct judgement *judgement = &judging->judgement;
    if (judging->is_counted) {
        return false;
    }
    judging->is_counted = true;
    for (size_t i = 0; judging->waiters && i < judgement->count; i++) {
        if (judging->waiters[i].done) {
            verifier_resume(judging->request->service->verifier, &judgement->each[i],
                            &judging->waiters[i]);
        }
    }
    judgement_conclude(judgement);
    return counting_begin(&judging->counting, judging->request, judgement, may_wait);
}

bool judging_share(struct judging *judging)
{
    return count_once(judging, true);
}

const struct judgement *judging_conclude(struct judging *judging)
{
    struct judgement *judgement = &judging->judgement;
    count_once(judging, false);
    counting_finish(&judging->counting, judging->request, judgement);
    for (size_t i = 0; i < judgement->count; i++) {
        if (verification_failed(&judgement->each[i])) {
            log_failure(judging->request, &judgement->each[i]);
        }
    }
    return judgement;
}

void judging_free(struct judging *judging)
{
    for (size_t i = 0; judging->waiters && i < judging->judgement.count; i++) {
        chain_release(judging->waiters[i].chain);
    }
    free(judging->waiters);
    counting_free(&judging->counting);
    judgement_free(&judging->judgement);
}
