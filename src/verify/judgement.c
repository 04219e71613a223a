#include "diversion.h"

#include <inttypes.h>
#include <stdlib.h>

/* A stale request fails each value before it is read, yet each result must name its type. */
static void learn_type(struct verification *v)
{
    struct verification read = {v->config, v->call, v->text, v->call->time};
    verification_read(&read);
    if (!read.is_ignored) {
        read.verdict = v->verdict;
        read.step = v->step;
        read.has_failed = true;
    }
    *v = read;
}

bool judgement_begin(struct judgement *judgement, const struct config *config,
                     const struct call *call, int64_t now)
{
    size_t count = call->identities_count;
    struct verification *each = count > 0 ? calloc(count, sizeof *each) : NULL;
    if (count > 0 && !each) {
        return false;
    }
    *judgement = (struct judgement){config, call, each, count};
    bool diverted = false;
    for (size_t i = 0; i < count; i++) {
        each[i].config = config;
        each[i].call = call;
        each[i].text = call->identities[i];
        each[i].now = now;
        diverted |= verification_read(&each[i]) && each[i].claims.type == PASSPORT_DIV;
        if (each[i].step == VERIFY_TIME && call->source == CALL_3GPP) {
            learn_type(&each[i]);
        }
    }
    for (size_t i = 0; i < count; i++) {
        each[i].may_be_diverted = diverted && call->source != CALL_UNKNOWN;
    }
    return true;
}

/* A pass counts most, SHAKEN's above a base one, and then one that is only retargeted. Among other
 * failures, proof of a fault counts above a replay, which no junk beside it may hide, and that
 * above a doubt. Then RFC 8224 section 6.2.2 decides. */
static int weigh(const struct verification *v)
{
    const struct cause_info *info = cause_info(v->verdict.cause);
    if (!verification_speaks_for_caller(v)) {
        return 0;
    }
    if (verification_passed(v)) {
        return v->claims.type == PASSPORT_SHAKEN ? 21 : 20;
    }
    if (v->verdict.cause == CAUSE_TARGET_MISMATCH) {
        return 19;
    }
    if (v->verdict.cause == CAUSE_REPLAYED) {
        return 9;
    }
    int by_code = info->code == 438 ? 4 : info->code == 437 ? 3 : info->code == 403 ? 2 : 1;
    return by_code + (cause_is_proof(v->verdict.cause) ? 10 : 0);
}

static const char *summarise(const struct judgement *judgement, enum passport_type type)
{
    struct tally tally = {0};
    for (size_t i = 0; i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        bool is_of_type = !v->is_ignored && v->claims.type == type;
        tally.count += is_of_type;
        tally.is_unjudged |= v->verdict.cause == CAUSE_STALE_TRUST && !verification_is_delegated(v);
        if (is_of_type && verification_passed(v)) {
            tally.passed[tally.passed_count++] = &v->claims;
        }
    }
    /* cppcheck-suppress returnDanglingLifetime ; it returns a constant */
    return passport_kind(type)->summary.conclude(judgement->call, &tally);
}

/* Retargeting is legitimate (RFC 8224 section 12.1.1), so it leaves the call as if it were
 * unsigned. And trust that we failed to keep current is not the caller's fault. */
static void apply_policy(struct judgement *judgement)
{
    const struct config_sip *policy = &judgement->config->sip;
    bool is_unsigned = !judgement->decisive || judgement->cause == CAUSE_TARGET_MISMATCH;
    bool unjudged = false;
    for (size_t i = 0; judgement->cause != CAUSE_NONE && i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        unjudged |= weigh(v) > 0 && v->verdict.cause == CAUSE_STALE_TRUST;
    }
    bool owes_identity = is_unsigned && policy->require_identity && !judgement->call->is_in_dialog;
    judgement->cause = owes_identity ? CAUSE_NO_IDENTITY : judgement->cause;
    judgement->rejects =
        (is_unsigned ? owes_identity
                     : judgement->cause != CAUSE_NONE && policy->on_failure == SIP_REJECT) &&
        !unjudged && !config_is_emergency(judgement->config, judgement->call);
}

static bool has_first_party(const struct judgement *judgement, const struct party *orig)
{
    bool found = false;
    for (size_t i = 0; i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        found |= verification_passed(v) && passport_kind(v->claims.type)->vouches_for_caller &&
                 party_equal(&v->claims.orig, orig);
    }
    return found;
}

/* RFC 9795 section 10: a third party says who has a number, and not that the call is from it. */
static void settle_third_parties(struct judgement *judgement)
{
    for (size_t i = 0; judgement->call->source != CALL_UNKNOWN && i < judgement->count; i++) {
        struct verification *v = &judgement->each[i];
        if (verification_passed(v) && claims_third_party(&v->claims).ptr &&
            !has_first_party(judgement, &v->claims.orig)) {
            v->step = VERIFY_DIVERSION;
            v->has_failed = !REJECT(&v->verdict, CAUSE_NO_AUTHORITY,
                                    "A third party's PASSporT counts only beside a SHAKEN or base "
                                    "one that passes with the same 'orig'");
        }
    }
}

static void sum_up(struct judgement *judgement)
{
    settle_third_parties(judgement);
    int heaviest = 0;
    for (size_t i = 0; i < judgement->count; i++) {
        int weight = weigh(&judgement->each[i]);
        if (weight > heaviest) {
            heaviest = weight;
            judgement->decisive = &judgement->each[i];
        }
    }
    const struct verification *decisive = judgement->decisive;
    judgement->cause = decisive ? decisive->verdict.cause : CAUSE_NONE;
    /* A verstat speaks of a telephone number, and a URI has none. */
    bool has_number = decisive && !judgement->call->from.uri[0] && !decisive->claims.orig.uri[0];
    judgement->verstat = cause_info(has_number ? judgement->cause : CAUSE_NO_IDENTITY)->verstat;
    for (enum passport_type type = 0; type < PASSPORT_TYPE_COUNT; type++) {
        judgement->summaries[type] =
            passport_kind(type)->summary.conclude ? summarise(judgement, type) : NULL;
    }
    if (judgement->call->source == CALL_SIP) {
        apply_policy(judgement);
    }
}

static bool is_diverted(const struct judgement *judgement)
{
    return judgement->count > 0 && judgement->each[0].may_be_diverted;
}

void judgement_conclude(struct judgement *judgement)
{
    if (is_diverted(judgement)) {
        diversion_settle(judgement);
    }
    sum_up(judgement);
}

void judgement_fail_replayed(struct judgement *judgement, unsigned replayed)
{
    for (size_t i = 0; i < judgement->count; i++) {
        struct verification *v = &judgement->each[i];
        if (replayed & 1U << i) {
            v->step = VERIFY_DIVERSION;
            v->has_failed = !REJECT(&v->verdict, CAUSE_REPLAYED,
                                    "The PASSporT has been presented by more calls than the limit "
                                    "of %" PRId64,
                                    judgement->config->replay.max_uses);
        }
    }
    if (is_diverted(judgement)) {
        diversion_settle_again(judgement, replayed);
    }
    sum_up(judgement);
}

void judgement_free(struct judgement *judgement)
{
    for (size_t i = 0; i < judgement->count; i++) {
        verification_free(&judgement->each[i]);
    }
    free(judgement->each);
}
