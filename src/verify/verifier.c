#include "stirvault/verifier.h"

#include "stirvault/clock.h"
#include "stirvault/guard.h"

#include <stdlib.h>

struct verifier {
    struct chain_cache *cache;
    pthread_mutex_t mutex; /* guards the rest */
    struct config *config;
    struct trust *trust;
    struct chain **own; /* one for each credential */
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

struct chain *verifier_judge_credential(const struct config_credential *credential,
                                        const struct trust *trust, int64_t now)
{
    struct buffer body = {0};
    for (int i = 0; i < sk_X509_num(credential->certificates); i++) {
        certificate_write(&body, sk_X509_value(credential->certificates, i));
    }
    struct chain *chain = body.failed ? NULL : chain_judge(buffer_view(&body), trust, now);
    buffer_free(&body);
    return chain;
}

static void release_own(struct chain **own, const struct config *config)
{
    for (size_t i = 0; own && i < config->credentials_count; i++) {
        chain_release(own[i]);
    }
    free(own);
}

bool verifier_configure(struct verifier *verifier, struct config *config, struct trust *trust)
{
    struct chain **own = calloc(config->credentials_count + 1, sizeof *own);
    if (!own) {
        return false;
    }
    for (size_t i = 0; i < config->credentials_count; i++) {
        own[i] = verifier_judge_credential(&config->credentials[i], trust, clock_unix());
    }
    chain_cache_configure(verifier->cache, config, trust);

    pthread_mutex_lock(&verifier->mutex);
    struct config *old_config = verifier->config;
    struct trust *old_trust = verifier->trust;
    struct chain **old_own = verifier->own;
    verifier->config = config_hold(config);
    verifier->trust = trust_hold(trust);
    verifier->own = own;
    pthread_mutex_unlock(&verifier->mutex);

    release_own(old_own, old_config);
    config_release(old_config);
    trust_release(old_trust);
    return true;
}

static struct chain *find_own(struct verifier *verifier, struct view url, int64_t now)
{
    struct chain *chain = NULL;
    pthread_mutex_lock(&verifier->mutex);
    for (size_t i = 0; !chain && i < verifier->config->credentials_count; i++) {
        const struct config_credential *credential = &verifier->config->credentials[i];
        if (!view_is(url, credential->x5u)) {
            continue;
        }
        /* Time alone can mend this one verdict. */
        struct chain **own = &verifier->own[i];
        if (!*own || ((*own)->verdict.cause == CAUSE_NOT_YET_VALID &&
                      validity_holds(credential->validity, now))) {
            chain_release(*own);
            *own = verifier_judge_credential(credential, verifier->trust, now);
        }
        chain = chain_hold(*own);
    }
    pthread_mutex_unlock(&verifier->mutex);
    return chain;
}

bool verifier_run(struct verifier *verifier, struct verification *verification)
{
    if (!verification_begin(verification)) {
        return true;
    }
    struct view url = verification->identity.info;
    bool proven = true;
    struct chain *chain = find_own(verifier, url, verification->now);
    if (!chain) {
        struct error error;
        if (!guard_check_url(&verification->config->fetch, url, &error)) {
            return !REJECT(&verification->verdict, CAUSE_FORBIDDEN_URL,
                           "The 'info' URI may not be fetched: %s", error.text);
        }
        chain = chain_cache_get(verifier->cache, url, &proven);
    }
    if (chain && verification_finish(verification, chain) && !proven) {
        chain_cache_prove(verifier->cache, url);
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
    struct chain *chain = waiter->chain;
    waiter->chain = NULL;
    if (verification_finish(verification, chain)) {
        chain_cache_prove(verifier->cache, verification->identity.info);
    }
}
