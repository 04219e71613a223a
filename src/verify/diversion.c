#include "diversion.h"

#include <limits.h>

/* A set of the call's PASSporTs, as a bit for each index. */
typedef unsigned token_set;
_Static_assert(CALL_IDENTITIES_MAX <= sizeof(token_set) * CHAR_BIT, "a bit for each");
#define ONLY(index) (1U << (index))

struct graph {
    struct verification *tokens;
    size_t count;
    token_set sound;                          /* validly signed, and not failed here yet */
    token_set supplements;                    /* may follow a chain, but never begin one */
    token_set before[CALL_IDENTITIES_MAX];    /* for a div: those that sent the call to its `div` */
    token_set ancestors[CALL_IDENTITIES_MAX]; /* the same through any number of sound links */
};

static bool is_link(const struct verification *v)
{
    return v->claims.type == PASSPORT_DIV && !v->is_ignored;
}

static void find_ancestors(struct graph *graph)
{
    for (size_t i = 0; i < graph->count; i++) {
        graph->ancestors[i] = (graph->sound & ONLY(i)) ? graph->before[i] & graph->sound : 0;
    }
    for (size_t via = 0; via < graph->count; via++) {
        for (size_t i = 0; i < graph->count; i++) {
            graph->ancestors[i] |= (graph->ancestors[i] & ONLY(via)) ? graph->ancestors[via] : 0;
        }
    }
}

static void build(struct graph *graph, token_set valid)
{
    for (size_t i = 0; i < graph->count; i++) {
        const struct verification *earlier = &graph->tokens[i];
        graph->supplements |= verification_is_supplement(earlier) ? ONLY(i) : 0;
        if (!earlier->is_ignored && earlier->step <= VERIFY_CLAIMS) {
            continue;
        }
        graph->sound |= earlier->is_ignored || (valid & ONLY(i)) ? ONLY(i) : 0;
        for (size_t j = 0; j < graph->count; j++) {
            const struct verification *link = &graph->tokens[j];
            if (is_link(link) && parties_hold(&earlier->claims.dest, &link->claims.div)) {
                graph->before[j] |= ONLY(i);
            }
        }
    }
    find_ancestors(graph);
}

static bool is_open(const struct graph *graph, size_t i)
{
    return (graph->sound & ONLY(i)) && !graph->tokens[i].is_ignored;
}

static void drop(struct graph *graph, size_t i, enum cause cause, const char *why)
{
    graph->sound &= ~ONLY(i);
    graph->tokens[i].verdict.cause = cause;
    error_set(&graph->tokens[i].verdict.detail, "%s", why);
}

static void drop_loops(struct graph *graph)
{
    for (size_t i = 0; i < graph->count; i++) {
        if (graph->ancestors[i] & ONLY(i)) {
            drop(graph, i, CAUSE_DIV_LOOP, "it is part of a loop");
        }
    }
    find_ancestors(graph);
}

typedef bool check(const struct verification *verification, struct verdict *verdict);

/* Each that passes the check vouches for itself and for all those before it. */
static token_set find_vouched(const struct graph *graph, check *passes)
{
    token_set vouched = 0;
    for (size_t i = 0; i < graph->count; i++) {
        if (is_open(graph, i) && passes(&graph->tokens[i], &(struct verdict){0})) {
            vouched |= ONLY(i) | graph->ancestors[i];
        }
    }
    return vouched;
}

/* Those of `held` that none vouches for get the verdict of their own check. */
static void drop_unvouched(struct graph *graph, check *passes, token_set held)
{
    token_set failing = held & ~find_vouched(graph, passes);
    for (size_t i = 0; i < graph->count; i++) {
        if (is_open(graph, i) && (failing & ONLY(i))) {
            passes(&graph->tokens[i], &graph->tokens[i].verdict);
            graph->sound &= ~ONLY(i);
        }
    }
    find_ancestors(graph);
}

/* To may be the first destination or, where a diverter rewrote it, a later one. It is checked
 * before the Request-URI, so that only what is sound in all else counts as retargeted; and again
 * after, so that a link which leads elsewhere cannot vouch for it. */
static void drop_misdirected(struct graph *graph)
{
    token_set originals = 0;
    for (size_t i = 0; i < graph->count; i++) {
        originals |= is_link(&graph->tokens[i]) ? 0 : ONLY(i);
    }
    drop_unvouched(graph, verification_check_fresh, graph->sound);
    drop_unvouched(graph, verification_check_callee, originals);
    drop_unvouched(graph, verification_check_last, graph->sound);
    drop_unvouched(graph, verification_check_callee, originals);
}

static void drop_overreaching(struct graph *graph, enum passport_type type)
{
    struct graph entitled = *graph;
    for (size_t i = 0; i < graph->count; i++) {
        const struct verification *v = &graph->tokens[i];
        if (is_open(graph, i) && is_link(v) && !verification_may_sign(v, type)) {
            entitled.sound &= ~ONLY(i);
        }
    }
    find_ancestors(&entitled);
    entitled.sound = find_vouched(&entitled, verification_check_last);
    find_ancestors(&entitled);
    token_set carried = find_vouched(&entitled, verification_check_callee);
    for (size_t i = 0; i < graph->count; i++) {
        if (is_open(graph, i) && graph->tokens[i].claims.type == type && !(carried & ONLY(i))) {
            struct error why;
            error_set(&why, "The call was diverted by a signer that may not %s",
                      passport_kind(type)->privilege);
            drop(graph, i, CAUSE_NO_AUTHORITY, why.text);
        }
    }
    find_ancestors(graph);
}

static void drop_unanchored(struct graph *graph)
{
    token_set originals = 0;
    token_set unsupported = 0;
    for (size_t i = 0; i < graph->count; i++) {
        originals |= is_open(graph, i) && !is_link(&graph->tokens[i]) ? ONLY(i) : 0;
        unsupported |= graph->tokens[i].is_ignored ? ONLY(i) : 0;
    }
    for (size_t i = 0; i < graph->count; i++) {
        if (!is_open(graph, i) || (ONLY(i) & originals) ||
            (graph->ancestors[i] & originals & ~graph->supplements)) {
            continue;
        }
        if (graph->ancestors[i] & unsupported) {
            drop(graph, i, CAUSE_UNSUPPORTED_PPT, "Its chain begins with an unsupported type");
            graph->tokens[i].is_ignored = true;
        } else {
            drop(graph, i, CAUSE_DIV_BROKEN, "no valid chain of PASSporTs leads to it");
        }
    }
    find_ancestors(graph);
}

static void pass_the_rest(const struct graph *graph)
{
    for (size_t i = 0; i < graph->count; i++) {
        if (is_open(graph, i)) {
            graph->tokens[i].verdict.cause = CAUSE_NONE;
            graph->tokens[i].step = VERIFY_DONE;
        }
    }
}

/* A repository that is down, or a slow clock, proves nothing against the later links either. */
static token_set find_doubted(const struct graph *graph)
{
    token_set doubted = 0;
    for (size_t round = 0; round < graph->count; round++) {
        for (size_t i = 0; i < graph->count; i++) {
            enum cause cause = graph->tokens[i].verdict.cause;
            if (cause == CAUSE_DIV_BROKEN ? (graph->before[i] & doubted & ~graph->supplements) != 0
                                          : cause != CAUSE_NONE && !cause_is_proof(cause)) {
                doubted |= ONLY(i);
            }
        }
    }
    return doubted;
}

static void name_failed_links(const struct graph *graph, token_set unnamed)
{
    for (size_t i = 0; i < graph->count; i++) {
        struct verification *v = &graph->tokens[i];
        if ((unnamed & ONLY(i)) && is_link(v) && v->step > VERIFY_CLAIMS &&
            !verification_passed(v)) {
            struct party dest = parties_at(&v->claims.dest, 0);
            struct error why = v->verdict.detail;
            error_set(&v->verdict.detail, "The diversion from %.64s to %.64s: %s",
                      party_text(&v->claims.div), party_text(&dest), why.text);
        }
    }
}

static void settle(struct judgement *judgement, token_set valid, token_set unnamed)
{
    struct graph graph = {.tokens = judgement->each, .count = judgement->count};
    build(&graph, valid);
    drop_loops(&graph);
    drop_unanchored(&graph);
    drop_misdirected(&graph);
    for (enum passport_type type = 0; type < PASSPORT_TYPE_COUNT; type++) {
        if (passport_kind(type)->needs_privileged_links) {
            drop_overreaching(&graph, type);
        }
    }
    drop_unanchored(&graph);
    /* A link that has just gone may have been all that excused a supplement. */
    if (graph.sound & graph.supplements) {
        drop_misdirected(&graph);
    }
    pass_the_rest(&graph);
    judgement->doubted = find_doubted(&graph);
    name_failed_links(&graph, unnamed);
}

void diversion_settle(struct judgement *judgement)
{
    token_set valid = 0;
    for (size_t i = 0; i < judgement->count; i++) {
        struct verification *v = &judgement->each[i];
        valid |= v->step == VERIFY_DIVERSION ? ONLY(i) : 0;
        if (v->is_ignored) {
            /* Nothing of it is trusted. Its `dest` only tells which links hang from it. */
            v->claims.dest = passport_peek(v->identity.token).dest;
        }
    }
    settle(judgement, valid, UINT_MAX);
}

void diversion_settle_again(struct judgement *judgement, unsigned withdrawn)
{
    token_set valid = 0;
    for (size_t i = 0; i < judgement->count; i++) {
        if (verification_passed(&judgement->each[i])) {
            valid |= ONLY(i);
            judgement->each[i].step = VERIFY_DIVERSION;
        }
    }
    settle(judgement, valid, valid | withdrawn);
}

const char *judgement_link_verstat(const struct judgement *judgement, size_t index)
{
    enum cause cause = judgement->each[index].verdict.cause;
    return cause_info((judgement->doubted & ONLY(index)) ? CAUSE_NO_IDENTITY : cause)->verstat;
}
