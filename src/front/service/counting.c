#include "counting.h"

#include <stdlib.h>

/* The signing input is what was signed: it has no signature, which has a twin, and no parameter,
 * and for the compact form it has been rebuilt. */
static void add_use(struct counting *counting, const struct verification *v, size_t index,
                    const struct digest *id)
{
    struct replay_call *call = counting->call;
    struct use *use = &call->uses[call->count];
    *use = (struct use){.call = *id, .iat = v->claims.iat};
    if (digest_compute(v->jws.signing_input, &use->passport)) {
        counting->indexes[call->count++] = (uint8_t)index;
    }
}

static bool gather(struct counting *counting, const struct request *request,
                   const struct judgement *judgement)
{
    struct view name = judgement->call->id.len > 0 ? judgement->call->id : view_of(request->id);
    struct digest id;
    counting->call = digest_compute(name, &id) ? calloc(1, sizeof *counting->call) : NULL;
    if (!counting->call) {
        return false;
    }
    counting->call->config = judgement->config;
    for (size_t i = 0; i < judgement->count; i++) {
        if (verification_passed(&judgement->each[i])) {
            add_use(counting, &judgement->each[i], i, &id);
        }
    }
    return counting->call->count > 0;
}

static void resume(void *request)
{
    request_resume(request);
}

int64_t counting_reserve_ms(const struct config *config)
{
    return config->replay.redis_count > 0 ? config->replay.timeout_ms : 0;
}

/* The time that is left is not asked, since a sender can use it up. A call that a stopping
 * transport cannot park is counted here alone. */
bool counting_begin(struct counting *counting, struct request *request,
                    const struct judgement *judgement, bool may_wait)
{
    const struct config *config = judgement->config;
    struct replay *replay = &request->service->replay;
    if (!config->replay.present || !gather(counting, request, judgement)) {
        return false;
    }
    counting->call->is_for_redis = may_wait && config->replay.redis_count > 0;
    bool waits =
        may_wait && replay_is_shared(replay, config) && request->transport->suspend(request);
    if (!replay_begin(replay, counting->call, waits ? resume : NULL, request) && waits) {
        request_resume(request);
    }
    return waits;
}

void counting_finish(struct counting *counting, const struct request *request,
                     struct judgement *judgement)
{
    if (!counting->call) {
        return;
    }
    unsigned beyond = replay_finish(&request->service->replay, counting->call);
    unsigned replayed = 0;
    for (size_t i = 0; i < counting->call->count; i++) {
        replayed |= (beyond >> i & 1U) << counting->indexes[i];
    }
    if (replayed && judgement->config->replay.mode == REPLAY_ENFORCE) {
        judgement_fail_replayed(judgement, replayed);
    }
}

void counting_free(struct counting *counting)
{
    free(counting->call);
}
