#include "service.h"

#include <sched.h>

struct snapshot service_hold(struct service *service)
{
    pthread_mutex_lock(&service->mutex);
    struct snapshot held = service->now;
    held.config = held.config ? config_hold(held.config) : NULL;
    roster_hold(held.roster);
    pthread_mutex_unlock(&service->mutex);
    return held;
}

void snapshot_release(struct snapshot snapshot)
{
    config_release(snapshot.config);
    roster_release(snapshot.roster);
}

void service_set_config(struct service *service, struct config *config)
{
    pthread_mutex_lock(&service->mutex);
    struct config *old = service->now.config;
    service->now.config = config_hold(config);
    pthread_mutex_unlock(&service->mutex);
    config_release(old);
}

bool service_set_roster(struct service *service, struct roster *roster)
{
    if (!verifier_set_roster(service->verifier, roster)) {
        return false;
    }
    pthread_mutex_lock(&service->mutex);
    struct roster *old = service->now.roster;
    service->now.roster = roster_hold(roster);
    pthread_mutex_unlock(&service->mutex);
    roster_release(old);
    return true;
}

unsigned service_count_loops(const struct config *config)
{
    cpu_set_t cpus;
    if (config->api.threads > 0 || sched_getaffinity(0, sizeof cpus, &cpus) != 0) {
        return config->api.threads > 0 ? (unsigned)config->api.threads : 1;
    }
    return (unsigned)CPU_COUNT(&cpus);
}
