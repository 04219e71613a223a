#include "delegate_proof.h"

#include "stirvault/clock.h"

#include <stdlib.h>

static bool could_prove(struct view value)
{
    struct identity identity;
    struct error ignored;
    enum passport_type type = PASSPORT_SHAKEN;
    return identity_parse(value, &identity, &ignored) &&
           passport_type_of_ppt(identity.ppt, &type) &&
           (type == PASSPORT_BASE || type == PASSPORT_RCD);
}

struct delegate_proof *delegate_proof_new(const struct call *call)
{
    struct call narrowed = *call;
    narrowed.identities_count = 0;
    for (size_t i = 0; i < call->identities_count; i++) {
        if (could_prove(call->identities[i])) {
            narrowed.identities[narrowed.identities_count++] = call->identities[i];
        }
    }
    struct delegate_proof *proof = narrowed.identities_count > 0 ? calloc(1, sizeof *proof) : NULL;
    if (proof) {
        proof->call = narrowed;
    }
    return proof;
}

void delegate_proof_free(struct delegate_proof *proof)
{
    if (proof) {
        judging_free(&proof->judging);
        free(proof);
    }
}

/* Half of the time is kept for the signature, which a slow repository must not cost the call. */
enum judging_progress delegate_proof_run(struct delegate_proof *proof, struct request *request)
{
    int64_t now_ms = clock_monotonic_ms();
    return judging_run(&proof->judging, request, &proof->call,
                       now_ms + (request->deadline_ms - now_ms) / 2);
}

struct view delegate_proof_conclude(struct delegate_proof *proof)
{
    const struct judgement *judgement = judging_conclude(&proof->judging);
    for (size_t i = 0; i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        if (verification_passed(v) && verification_is_delegated(v) &&
            !claims_third_party(&v->claims).ptr) {
            return v->identity.info;
        }
    }
    return view_of(NULL);
}
