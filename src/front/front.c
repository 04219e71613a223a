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
    if (!trust_keeper_configure(front->trust_keeper, config, error)) {
        return false;
    }
    warn_of_certificates(config);
    front->connections.read_timeout_ms = config->api.read_timeout_ms;
    pthread_mutex_lock(&front->mutex);
    struct config *old = front->config;
    front->config = config_hold(config);
    pthread_mutex_unlock(&front->mutex);
    config_release(old);
    return true;
}
