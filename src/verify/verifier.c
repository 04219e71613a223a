#include "stirvault/verifier.h"

#include "stirvault/clock.h"
#include "stirvault/guard.h"

#include <stdlib.h>

struct verifier {
    struct chain_cache *cache;
    pthread_mutex_t mutex; /* guards the rest */
    struct config *config;
    struct trust *trust;
    struct chain **own; /* one for each of its keys */
    bool any_revoked;   /* among those */
};

struct verifier *verifier_new(void)
{
    struct verifier *verifier = malloc(sizeof *verifier);
    struct chain_cache *cache = verifier ? chain_cache_new() : NULL;
    if (!cache) {
        free(verifier);
        return NULL;
    }
    *verifier = (struct verifier){.cache = cache, .mutex = PTHREAD_MUTEX_INITIALIZER};
    return verifier;
}

struct chain *verifier_judge_own(const struct config_key *key, const struct trust *trust,
                                 int64_t now)
{
    /* First, since a server that only signs need not trust its own root. */
    struct verdict verdict;
    if (!trust_check_all(trust, key->certificates, &verdict)) {
        return chain_failed(&verdict);
    }
    struct buffer body = {0};
    certificates_write(&body, key->certificates);
    struct chain *chain = body.failed ? NULL : chain_judge(buffer_view(&body), trust, now);
    buffer_free(&body);
    return chain;
}

static void release_own(struct chain **own, const struct config *config)
{
    for (size_t i = 0; own && i < config->keys_count; i++) {
        chain_release(own[i]);
    }
    free(own);
}

bool verifier_configure(struct verifier *verifier, struct config *config, struct trust *trust)
{
    struct chain **own = calloc(config->keys_count + 1, sizeof *own);
    if (!own) {
        return false;
    }
    bool any_revoked = false;
    for (size_t i = 0; i < config->keys_count; i++) {
        own[i] = verifier_judge_own(&config->keys[i], trust, clock_unix());
        any_revoked |= own[i] && own[i]->verdict.cause == CAUSE_REVOKED;
    }
    chain_cache_configure(verifier->cache, config, trust);

    pthread_mutex_lock(&verifier->mutex);
    struct config *old_config = verifier->config;
    struct trust *old_trust = verifier->trust;
    struct chain **old_own = verifier->own;
    verifier->config = config_hold(config);
    verifier->trust = trust_hold(trust);
    verifier->own = own;
    verifier->any_revoked = any_revoked;
    pthread_mutex_unlock(&verifier->mutex);

    release_own(old_own, old_config);
    config_release(old_config);
    trust_release(old_trust);
    return true;
}

struct cache_status verifier_cache_status(struct verifier *verifier)
{
    return chain_cache_status(verifier->cache);
}

struct trust *verifier_hold_trust(struct verifier *verifier)
{
    pthread_mutex_lock(&verifier->mutex);
    struct trust *trust = verifier->trust ? trust_hold(verifier->trust) : NULL;
    pthread_mutex_unlock(&verifier->mutex);
    return trust;
}

static const struct config_key *find_key(const struct config *config, struct view url)
{
    for (size_t i = 0; i < config->keys_count; i++) {
        if (view_is(url, config->keys[i].x5u)) {
            return &config->keys[i];
        }
    }
    return NULL;
}

static bool is_premature(const struct chain *chain)
{
    return chain->verdict.cause == CAUSE_NOT_YET_VALID ||
           (chain->for_numbers && chain->for_numbers->verdict.cause == CAUSE_NOT_YET_VALID) ||
           (chain->for_domains && chain->for_domains->verdict.cause == CAUSE_NOT_YET_VALID);
}

/* Called with the lock held. */
static struct chain *find_own(struct verifier *verifier, struct view url, int64_t now)
{
    const struct config_key *key = find_key(verifier->config, url);
    if (!key) {
        return NULL;
    }
    /* Time alone can mend this one verdict. */
    struct chain **own = &verifier->own[key - verifier->config->keys];
    if (!*own || (is_premature(*own) && validity_holds(key->validity, now))) {
        chain_release(*own);
        *own = verifier_judge_own(key, verifier->trust, now);
    }
    return chain_hold(*own);
}

bool verifier_check_own(struct verifier *verifier, const struct config_key *key,
                        struct verdict *verdict)
{
    pthread_mutex_lock(&verifier->mutex);
    struct chain *chain =
        verifier->any_revoked ? find_own(verifier, view_of(key->x5u), clock_unix()) : NULL;
    pthread_mutex_unlock(&verifier->mutex);
    bool revoked = chain && chain->verdict.cause == CAUSE_REVOKED;
    if (revoked) {
        *verdict = chain->verdict;
    }
    chain_release(chain);
    return !revoked;
}

static bool may_fetch(struct verification *verification)
{
    struct error error;
    return guard_check_url(&verification->config->fetch, verification->identity.info, &error) ||
           REJECT(&verification->verdict, CAUSE_FORBIDDEN_URL,
                  "The 'info' URI may not be fetched: %s", error.text);
}

static void finish_with_cached(struct verifier *verifier, struct verification *verification,
                               struct chain *chain, bool proven)
{
    if (verification_finish(verification, chain) && !proven) {
        chain_cache_prove(verifier->cache, verification->identity.info);
    } else if (verification->verdict.cause == CAUSE_BAD_SIGNATURE) {
        chain_cache_doubt(verifier->cache, verification->identity.info);
    }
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
    if (chain) {
        finish_with_cached(verifier, verification, chain, proven);
    }
    return chain != NULL;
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
                       struct view body)
{
    int64_t now = verification->now;
    if (!verification_begin(verification) ||
        !(trust ? trust_check_age(trust, now, &verification->verdict)
                : REJECT(&verification->verdict, CAUSE_NO_TRUST,
                         "There is no trust to judge it with; give -c or --roots"))) {
        return;
    }
    const struct config_key *own = find_key(verification->config, verification->identity.info);
    if (body.ptr || own) {
        verification_finish(verification, body.ptr ? chain_judge(body, trust, now)
                                                   : verifier_judge_own(own, trust, now));
    } else if (may_fetch(verification)) {
        char *url = view_dup(verification->identity.info);
        verification_finish(verification,
                            url ? chain_download(url, &verification->config->fetch, trust, now)
                                : NULL);
        free(url);
    }
}
