#include "front.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

struct config *front_hold_config(struct front *front)
{
    pthread_mutex_lock(&front->mutex);
    struct config *config = config_hold(front->config);
    pthread_mutex_unlock(&front->mutex);
    return config;
}

struct tls_identity *front_hold_tls(struct front *front)
{
    pthread_mutex_lock(&front->mutex);
    struct tls_identity *tls = tls_identity_hold(front->tls);
    pthread_mutex_unlock(&front->mutex);
    return tls;
}

static void warn_of_certificates(const struct config *config)
{
    for (size_t i = 0; i < config->credentials_count; i++) {
        const struct config_credential *credential = &config->credentials[i];
        struct spc spc;
        struct verdict verdict;
        if (!chain_check_leaf(credential->leaf, &spc, &verdict.detail) ||
            !chain_check_time(credential->validity, clock_unix(), "now", &verdict)) {
            LOG(WARNING, "certificate-unfit", log_text("credential", credential->name),
                log_text("detail", verdict.detail.text));
        }
    }
}

bool front_configure(struct front *front, struct config *config, struct error *error)
{
    struct tls_identity *tls = config->api.tls_key ? tls_identity_new(&config->api, error) : NULL;
    if ((config->api.tls_key && !tls) ||
        !trust_keeper_configure(front->trust_keeper, config, error)) {
        tls_identity_release(tls);
        return false;
    }
    warn_of_certificates(config);
    front->connections.read_timeout_ms = config->api.read_timeout_ms;
    pthread_mutex_lock(&front->mutex);
    struct config *old = front->config;
    front->config = config_hold(config);
    struct tls_identity *old_tls = front->tls;
    front->tls = tls;
    pthread_mutex_unlock(&front->mutex);
    config_release(old);
    tls_identity_release(old_tls);
    return true;
}
