#include "stirvault/verifier.h"

#include "stirvault/clock.h"
#include "stirvault/guard.h"
#include "stirvault/store.h"

#include <stdlib.h>

/* What has been found out about one of our own chains. With a thousand of them, that waits until
 * somebody asks. */
struct own {
    struct chain *chain;
    int64_t judged_at;
    bool is_unlisted; /* on the CRLs */
};

struct verifier {
    struct chain_cache *cache;
    pthread_mutex_t mutex; /* guards the rest */
    struct trust *trust;
    struct roster *roster;
    struct own *own; /* by the roster's index of x5us */
};

struct verifier *verifier_new(const char *directory)
{
    struct verifier *verifier = malloc(sizeof *verifier);
    struct chain_cache *cache = verifier ? chain_cache_new(directory) : NULL;
    if (!cache) {
        free(verifier);
        return NULL;
    }
    *verifier = (struct verifier){.cache = cache, .mutex = PTHREAD_MUTEX_INITIALIZER};
    return verifier;
}

static bool check_marks(const struct roster_key *key, const struct trust *trust,
                        struct verdict *verdict)
{
    bool ok = true;
    for (size_t i = 0; ok && i < key->marks_count; i++) {
        ok = trust_check_mark(trust, &key->marks[i], key->chain, verdict);
    }
    return ok;
}

struct chain *verifier_judge_own(const struct roster_key *key, const struct trust *trust,
                                 int64_t now)
{
    /* First, since a server that only signs need not trust its own root. */
    struct verdict verdict;
    return check_marks(key, trust, &verdict) ? chain_judge(key->chain, trust, now)
                                             : chain_failed(&verdict);
}

/* Takes over the chain. A certificate that we have revoked is revoked at any URL, and long before a
 * CRL says so. */
static struct chain *heed_revocations(const struct roster *roster, struct chain *chain)
{
    if (!chain || !roster || !revocations_have(roster->revoked, &chain->leaf)) {
        return chain;
    }
    struct chain *revoked = chain_failed(
        &(struct verdict){CAUSE_REVOKED, {"The certificate has been revoked by its holder"}});
    if (revoked) {
        revoked->spc = chain->spc;
    }
    chain_release(chain);
    return revoked;
}

/* Called with the lock held. */
static void forget_own(struct verifier *verifier)
{
    for (size_t i = 0; verifier->roster && i < verifier->roster->x5us.count; i++) {
        chain_release(verifier->own[i].chain);
        verifier->own[i] = (struct own){0};
    }
}

void verifier_configure(struct verifier *verifier, struct config *config, struct trust *trust)
{
    chain_cache_configure(verifier->cache, config, trust);
    pthread_mutex_lock(&verifier->mutex);
    struct trust *old = verifier->trust;
    verifier->trust = trust_hold(trust);
    forget_own(verifier);
    pthread_mutex_unlock(&verifier->mutex);
    trust_release(old);
}

bool verifier_set_roster(struct verifier *verifier, struct roster *roster)
{
    struct own *own = calloc(roster->x5us.count + 1, sizeof *own);
    if (!own) {
        return false;
    }
    pthread_mutex_lock(&verifier->mutex);
    forget_own(verifier);
    free(verifier->own);
    struct roster *old = verifier->roster;
    verifier->roster = roster_hold(roster);
    verifier->own = own;
    pthread_mutex_unlock(&verifier->mutex);
    roster_release(old);
    return true;
}

struct cache_status verifier_cache_status(struct verifier *verifier)
{
    return chain_cache_status(verifier->cache);
}

void verifier_save(struct verifier *verifier)
{
    chain_cache_save(verifier->cache);
}

struct trust *verifier_hold_trust(struct verifier *verifier)
{
    pthread_mutex_lock(&verifier->mutex);
    struct trust *trust = verifier->trust ? trust_hold(verifier->trust) : NULL;
    pthread_mutex_unlock(&verifier->mutex);
    return trust;
}

/* Called with the lock held. */
static struct chain *find_own(struct verifier *verifier, struct view url, int64_t now)
{
    size_t index = 0;
    const struct roster_key *key = roster_find_x5u(verifier->roster, url, &index);
    if (!key) {
        return NULL;
    }
    struct own *own = &verifier->own[index];
    if (!own->chain || chain_needs_judging(own->chain, own->judged_at, verifier->trust, now)) {
        chain_release(own->chain);
        own->chain =
            heed_revocations(verifier->roster, verifier_judge_own(key, verifier->trust, now));
        own->judged_at = now;
    }
    return chain_hold(own->chain);
}

bool verifier_check_own(struct verifier *verifier, const struct roster_key *key,
                        struct verdict *verdict)
{
    size_t index = 0;
    pthread_mutex_lock(&verifier->mutex);
    bool is_indexed = roster_find_x5u(verifier->roster, view_of(key->x5u), &index) == key;
    bool ok = (is_indexed && verifier->own[index].is_unlisted) || !verifier->trust ||
              check_marks(key, verifier->trust, verdict);
    if (is_indexed) {
        verifier->own[index].is_unlisted = ok;
    }
    pthread_mutex_unlock(&verifier->mutex);
    return ok;
}

static bool may_fetch(struct verification *verification)
{
    struct error error;
    return guard_check_url(&verification->config->fetch, verification->identity.info, &error) ||
           REJECT(&verification->verdict, CAUSE_FORBIDDEN_URL,
                  "The 'info' URI may not be fetched: %s", error.text);
}

/* Whether the chain has done its part, as it has for a call that was only retargeted. */
static bool finish_with_cached(struct verifier *verifier, struct verification *verification,
                               struct chain *chain, bool proven)
{
    pthread_mutex_lock(&verifier->mutex);
    chain = heed_revocations(verifier->roster, chain);
    pthread_mutex_unlock(&verifier->mutex);
    verification_finish(verification, chain);
    bool is_signed = verification->step > VERIFY_SIGNATURE;
    if (is_signed && !proven) {
        chain_cache_prove(verifier->cache, verification->identity.info);
    }
    return is_signed;
}

/* Whatever a good chain fails a call for, its owner may have published one that would not. False
 * if the verification is to wait for that, and has been put back to where it needs a chain. */
static bool finish_or_doubt(struct verifier *verifier, struct verification *verification,
                            struct chain *chain, bool proven)
{
    bool is_final = finish_with_cached(verifier, verification, chain_hold(chain), proven) ||
                    chain_good_until(chain) == 0 ||
                    !chain_cache_doubt(verifier->cache, verification->identity.info, chain);
    if (!is_final) {
        verification_drop_chain(verification);
    }
    chain_release(chain);
    return is_final;
}

bool verifier_run(struct verifier *verifier, struct verification *verification)
{
    if (!verification_begin(verification)) {
        return true;
    }
    struct view url = verification->identity.info;
    pthread_mutex_lock(&verifier->mutex);
    bool current = trust_check_age(verifier->trust, verification->now, &verification->verdict);
    struct chain *chain = current ? find_own(verifier, url, verification->now) : NULL;
    pthread_mutex_unlock(&verifier->mutex);
    if (chain) {
        verification_finish(verification, chain);
        return true;
    }
    if (!current || !may_fetch(verification)) {
        return true;
    }
    bool proven = false;
    chain = chain_cache_get(verifier->cache, url, &proven);
    return chain && finish_or_doubt(verifier, verification, chain, proven);
}

void verifier_wait(struct verifier *verifier, const struct verification *verification,
                   struct chain_waiter *waiter)
{
    chain_cache_wait(verifier->cache, verification->identity.info, waiter);
}

void verifier_resume(struct verifier *verifier, struct verification *verification,
                     struct chain_waiter *waiter)
{
    finish_with_cached(verifier, verification, waiter->chain, false);
    waiter->chain = NULL;
}

void verifier_run_once(struct verification *verification, const struct trust *trust,
                       const struct roster *roster, struct view body)
{
    int64_t now = verification->now;
    if (!verification_begin(verification) ||
        !(trust ? trust_check_age(trust, now, &verification->verdict)
                : REJECT(&verification->verdict, CAUSE_NO_TRUST,
                         "There is no trust to judge it with; give -c or --roots"))) {
        return;
    }
    size_t index = 0;
    const struct roster_key *own = roster_find_x5u(roster, verification->identity.info, &index);
    struct chain *chain = NULL;
    if (body.ptr || own) {
        chain = body.ptr ? chain_judge(body, trust, now) : verifier_judge_own(own, trust, now);
    } else if (may_fetch(verification)) {
        char *url = view_dup(verification->identity.info);
        chain =
            url ? chain_download(url, &verification->config->fetch, trust, now, NULL).chain : NULL;
        free(url);
    } else {
        return;
    }
    verification_finish(verification, heed_revocations(roster, chain));
}
