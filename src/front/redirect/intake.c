#include "intake.h"

#include "reception.h"

#include "service/fitness.h"
#include "service/signing.h"
#include "service/verifying.h"

#define ALLOW "Allow: INVITE, ACK, CANCEL, OPTIONS\r\n"

static bool can_sign(struct request *request)
{
    struct signing *signing = signing_new(request, (struct credential_choice){"credential"});
    struct error ignored;
    bool can = signing && fitness_check_limits(request->client, NULL, &ignored) &&
               fitness_can_sign(request->service, signing->job.credential, &ignored);
    signing_free(signing);
    return can;
}

static bool can_verify(struct request *request)
{
    struct verifying *verifying = verifying_new(request);
    bool can = verifying && fitness_can_verify(request->service, request->config);
    verifying_free(verifying);
    return can;
}

/* A ping seldom names a trunk, and is then answered for the first client at its address. */
static bool is_ready(struct request *request, const struct peer *peer, struct view message)
{
    const struct client *guess = request->client;
    if (!reception_settle_client(request, peer, message)) {
        request->client = guess;
    }
    return !request->service->draining &&
           (peer->port->settings.service == REDIRECT_SIGNING ? can_sign : can_verify)(request);
}

static void respond(const struct arrival *arrival, struct sip_status status, const char *lines)
{
    peer_respond(&arrival->peer, &arrival->envelope, status, arrival->tag.text, lines);
}

static struct invite *dispatch(struct hub *hub, struct request *request,
                               const struct arrival *arrival, struct view message)
{
    struct view method = arrival->envelope.method;
    if (view_is(method, "ACK")) {
        transactions_acknowledge(hub->transactions, arrival);
    } else if (!sip_envelope_is_whole(&arrival->envelope)) {
        request_refuse_unreadable(request, "invalid SIP message",
                                  "it needs Via, From, To, Call-ID, and a CSeq with its method");
        reception_report(hub, request, &arrival->peer, 400);
        respond(arrival, (struct sip_status){400, "Bad Request"}, "");
    } else if (view_is(method, "INVITE")) {
        return invite_begin(hub, request, arrival, message.len);
    } else if (view_is(method, "CANCEL")) {
        transactions_cancel(hub->transactions, arrival);
    } else if (!view_is(method, "OPTIONS")) {
        respond(arrival, (struct sip_status){405, "Method Not Allowed"}, ALLOW);
    } else if (is_ready(request, &arrival->peer, message)) {
        respond(arrival, (struct sip_status){200, "OK"}, ALLOW);
    } else {
        respond(arrival, (struct sip_status){503, "Service Unavailable"}, ALLOW);
    }
    return NULL;
}

static struct invite *admit(struct hub *hub, struct arrival *arrival, struct view message)
{
    peer_read_via(&arrival->peer, &arrival->envelope);
    struct request request = {0};
    request_begin(&request, hub->service, NULL);
    struct invite *invite = NULL;
    if (!reception_know_peer(&request, &arrival->peer)) {
        reception_report(hub, &request, &arrival->peer, 0);
    } else if (transactions_identify(
                   hub->transactions, arrival, message,
                   arrival->peer.port->settings.tls ? request_client_name(&request) : NULL)) {
        invite = dispatch(hub, &request, arrival, message);
    }
    if (!invite) {
        request_end(&request);
    }
    return invite;
}

struct invite *intake_take(struct hub *hub, const struct peer *peer, struct view message)
{
    struct arrival arrival = {.peer = *peer};
    struct invite *invite = NULL;
    if (!sip_envelope_read(message, &arrival.envelope)) {
        peer->port->counts[PORT_DROPPED] += view_trim(message).len > 0; /* or it is a keep-alive */
    } else if (!view_is(arrival.envelope.method, "ACK") ||
               !transactions_acknowledge_tag(hub->transactions, &arrival)) {
        invite = admit(hub, &arrival, message);
    }
    if (!invite) {
        sip_envelope_free(&arrival.envelope);
        peer_settle(peer);
    }
    return invite;
}
