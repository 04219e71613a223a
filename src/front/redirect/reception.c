#include "reception.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#define LINES_A_SECOND 10

static const enum outcome OUTCOMES[REFUSAL_KIND_COUNT] = {
    [REFUSAL_NONE] = OUTCOME_OK,
    [REFUSAL_MISSING] = OUTCOME_BAD_REQUEST,
    [REFUSAL_INVALID] = OUTCOME_BAD_REQUEST,
    [REFUSAL_UNREADABLE] = OUTCOME_BAD_REQUEST,
    [REFUSAL_NOT_OFFERED] = OUTCOME_BAD_REQUEST,
    [REFUSAL_UNKNOWN_CLIENT] = OUTCOME_UNKNOWN_CLIENT,
    [REFUSAL_NOT_PERMITTED] = OUTCOME_NOT_PERMITTED,
    [REFUSAL_BLOCKED] = OUTCOME_NOT_PERMITTED,
    [REFUSAL_RATE_LIMITED] = OUTCOME_RATE_LIMITED,
    [REFUSAL_UNAVAILABLE] = OUTCOME_UNAVAILABLE,
    [REFUSAL_INTERNAL] = OUTCOME_ERROR,
};

static bool could_be(const struct client_access *access, const struct peer *peer)
{
    return !access->has_bearer && (!access->certificate_name || peer->port->settings.tls) &&
           (access->addresses_count == 0 ||
            address_ranges_hold(access->addresses, access->addresses_count, &peer->source.address));
}

bool reception_may_connect(struct hub *hub, const struct peer *peer)
{
    struct request request = {0};
    request_begin(&request, hub->service, NULL);
    const struct roster *roster = request.roster;
    bool may = roster->is_open && address_is_loopback(&peer->source.address);
    for (size_t i = 0; !may && i < roster->clients_count; i++) {
        may = could_be(&roster->clients[i]->access, peer);
    }
    if (!may) {
        request_refuse_peer(&request, &peer->source.address, "no client has this address");
        reception_report(hub, &request, peer, 0);
    }
    request_end(&request);
    return may;
}

static bool identify(struct request *request, const struct peer *peer, struct caller_facts facts)
{
    struct error error;
    facts.peer = peer->source.address;
    bool found = !peer->port->settings.tls || stream_check_peer(peer->connection, request->config,
                                                                &facts.certificate, &error)
                     ? request_identify(request, &facts)
                     : request_refuse_peer(request, &facts.peer, error.text);
    X509_free(facts.certificate);
    return found;
}

bool reception_know_peer(struct request *request, const struct peer *peer)
{
    const struct address *address = &peer->source.address;
    bool is_known = request->roster->is_open
                        ? address_is_loopback(address) ||
                              request_refuse_peer(request, address,
                                                  "with no clients, only this machine is served")
                        : identify(request, peer, (struct caller_facts){.is_trunk_to_come = true});
    if (peer->connection.stream) {
        stream_recognise(peer->connection, is_known);
    }
    return is_known;
}

bool reception_settle_client(struct request *request, const struct peer *peer, struct view message)
{
    if (!request->client || !request->client->access.trunk) {
        return true;
    }
    struct buffer trunk = {0};
    sip_find_trunk(message, &trunk);
    request->client = NULL;
    bool found = trunk.failed ? request_refuse_memory(request)
                              : identify(request, peer,
                                         (struct caller_facts){.trunk = {trunk.data, trunk.len}});
    buffer_free(&trunk);
    return found;
}

static bool may_log(struct log_gate *gate)
{
    int64_t second = clock_monotonic_ms() / 1000;
    if (atomic_exchange(&gate->second, second) != second) {
        gate->lines = 0;
    }
    bool may = gate->lines++ < LINES_A_SECOND;
    gate->suppressed += !may;
    return may;
}

static void log_refusal(const struct request *request, const struct peer *peer, int code,
                        int64_t suppressed)
{
    const struct refusal *refusal = &request->refusal;
    struct error detail = refusal->why;
    if (refusal->kind == REFUSAL_RATE_LIMITED) {
        error_set(&detail, "over the rate-limit of %s requests a second", refusal->why.text);
    } else if (refusal->name) {
        error_prefix(&detail, refusal->kind == REFUSAL_MISSING ? "missing %s" : "%s",
                     refusal->name);
    }
    struct address_text address = address_format(&peer->source.address);
    struct address_text listener = endpoint_format(&peer->port->settings.listen);
    struct log_field fields[] = {
        log_text("request_id", request->id),
        log_text("client", request_client_name(request)),
        log_text("address", address.text),
        log_text("listener", listener.text),
        log_number(code ? "status" : NULL, code),
        log_text("detail", detail.text),
        log_number(suppressed ? "suppressed" : NULL, suppressed),
    };
    log_write(refusal->kind >= REFUSAL_UNAVAILABLE ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING,
              "redirect-failed", fields, ARRAY_LEN(fields));
}

void reception_report(struct hub *hub, const struct request *request, const struct peer *peer,
                      int code)
{
    enum refusal_kind kind = request->refusal.kind;
    request_report(request,
                   peer->port->settings.service == REDIRECT_SIGNING
                       ? OPERATION_REDIRECT_SIGNING
                       : OPERATION_REDIRECT_VERIFICATION,
                   OUTCOMES[kind]);
    if (code == 0) {
        peer->port->counts[PORT_DROPPED]++;
    }
    /* Apart, so that strangers cannot hide what happens to calls. */
    struct log_gate *gate = code == 0 ? &hub->strangers : &hub->failures;
    if (kind != REFUSAL_NONE && may_log(gate)) {
        log_refusal(request, peer, code, atomic_exchange(&gate->suppressed, 0));
    }
}
