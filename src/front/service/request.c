#include "request.h"

#include "stirvault/clock.h"

#include <inttypes.h>

void request_begin(struct request *request, struct service *service,
                   const struct transport *transport)
{
    request->service = service;
    request->transport = transport;
    request->begun_us = clock_monotonic_us();
    request_renew(request);
}

void request_end(struct request *request)
{
    snapshot_release((struct snapshot){request->config, request->roster});
}

bool request_renew(struct request *request)
{
    struct snapshot now = service_hold(request->service);
    bool reloaded = now.config != request->config || now.roster != request->roster;
    request->client = reloaded ? NULL : request->client;
    request_end(request);
    request->config = now.config;
    request->roster = now.roster;
    return reloaded;
}

bool request_identify(struct request *request, const struct caller_facts *facts)
{
    struct error error;
    request->has_address = true;
    request->client =
        clients_identify(&request->config->api, request->roster, facts, &request->address, &error);
    return request->client || request_refuse(request, REFUSAL_UNKNOWN_CLIENT, error.text);
}

bool request_refuse_peer(struct request *request, const struct address *peer, const char *why)
{
    request->address = *peer;
    request->has_address = true;
    return request_refuse(request, REFUSAL_UNKNOWN_CLIENT, why);
}

bool request_admit(struct request *request)
{
    const struct client *client = request->client;
    if (client && !rates_admit(&request->service->rates, client, clock_monotonic_us())) {
        struct error limit;
        error_set(&limit, "%" PRId64, client->access.rate_limit);
        return request_refuse(request, REFUSAL_RATE_LIMITED, limit.text);
    }
    request->deadline_ms = clock_monotonic_ms() + request->config->api.deadline_ms;
    return true;
}

void request_report(const struct request *request, enum operation operation, enum outcome outcome)
{
    const struct observer *observer = &request->service->observer;
    observer->answered(observer->context, request->client, operation, outcome,
                       clock_monotonic_us() - request->begun_us);
}

const char *request_client_name(const struct request *request)
{
    return request->client ? request->client->name : NULL;
}

bool request_suspend(struct request *request)
{
    return request->transport->suspend(request) ||
           request_refuse(request, REFUSAL_UNAVAILABLE, "the server is stopping");
}

void request_resume(struct request *request)
{
    request->transport->resume(request);
}

static bool refuse(struct request *request, enum refusal_kind kind, const char *name,
                   const char *why)
{
    request->refusal.kind = kind;
    request->refusal.name = name;
    return FAIL(&request->refusal.why, "%s", why);
}

bool request_refuse(struct request *request, enum refusal_kind kind, const char *why)
{
    return refuse(request, kind, NULL, why);
}

bool request_refuse_missing(struct request *request, const char *name, const char *why)
{
    return refuse(request, REFUSAL_MISSING, name, why);
}

bool request_refuse_value(struct request *request, const char *name, const char *why)
{
    return refuse(request, REFUSAL_INVALID, name, why);
}

bool request_refuse_unreadable(struct request *request, const char *what, const char *why)
{
    return refuse(request, REFUSAL_UNREADABLE, what, why);
}

bool request_refuse_memory(struct request *request)
{
    return request_refuse(request, REFUSAL_INTERNAL, "out of memory");
}

const struct dial_plan *request_dial_plan(const struct request *request)
{
    const struct client *client = request->client;
    return client && client->access.has_plan ? &client->access.plan : &request->config->numbers;
}

struct sip_rules request_sip_rules(const struct request *request)
{
    struct sip_rules rules = config_sip_rules(request->config);
    rules.plan = request_dial_plan(request);
    rules.has_only_new_calls = request->transport->has_only_new_calls;
    return rules;
}
