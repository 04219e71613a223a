#include "service.h"

struct config *service_hold_config(struct service *service)
{
    pthread_mutex_lock(&service->mutex);
    struct config *config = service->config ? config_hold(service->config) : NULL;
    pthread_mutex_unlock(&service->mutex);
    return config;
}

void service_set_config(struct service *service, struct config *config)
{
    pthread_mutex_lock(&service->mutex);
    struct config *old = service->config;
    service->config = config_hold(config);
    pthread_mutex_unlock(&service->mutex);
    config_release(old);
}
