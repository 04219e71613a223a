#include "front.h"

#include "http/routes.h"
#include "service/recorder.h"

#include "stirvault/clock.h"

bool front_open(struct front *front, const char *trust_directory)
{
    struct service *service = &front->service;
    front->http.service = service;
    front->http.routes = ROUTES;
    front->watch.service = service;
    front->watch.connections = &front->http.connections;
    front->watch.redirect = front->redirect = redirect_new(service);
    front->watch.started_at = clock_unix();
    front->watch.counters = counters_new();
    service->observer = counters_observer(front->watch.counters);
    service->signer = signer_new();
    service->verifier = verifier_new(trust_directory);
    service->trust_keeper = trust_keeper_new(service->verifier, trust_directory);
    front->watch.x5us = x5u_watch_new(service);
    return front->redirect && front->watch.counters && front->watch.x5us && service->signer &&
           service->verifier && service->trust_keeper && recorder_start();
}

bool front_configure(struct front *front, struct config *config, struct error *error)
{
    struct tls_identity *tls = config->api.tls_key ? tls_identity_new(&config->api, error) : NULL;
    if ((config->api.tls_key && !tls) || !replay_prepare(&front->service.replay, config, error) ||
        !trust_keeper_configure(front->service.trust_keeper, config, error)) {
        tls_identity_release(tls);
        return false;
    }
    front->watch.configured_at = clock_unix();
    replay_configure(&front->service.replay, config);
    service_set_config(&front->service, config);
    redirect_configure(front->redirect, &config->api, tls);
    server_configure(&front->http, &config->api, tls);
    return true;
}
