#include "invite.h"

#include "answer.h"
#include "reception.h"

#include "service/sip_signing.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>

/* A waiting call weighs a fixed part, and the copies of its message. */
#define CALL_WEIGHT 8192
#define CALLS_WEIGHT_MAX (128 * 1024 * 1024)

struct invite {
    struct list_node node;
    struct request request;
    struct hub *hub;
    struct arrival arrival;
    size_t weight;
    struct signing *signing;
    struct verifying *verifying;
    unsigned waits;
    bool is_forbidden;   /* its trunk fits no client */
    atomic_uint awaited; /* its run, and a suspension: it is finished after the last of them */
    char id[256];
};

static struct invite *invite_of(struct request *request)
{
    return (void *)((char *)request - offsetof(struct invite, request));
}

static bool is_for_signing(const struct invite *invite)
{
    return invite->arrival.peer.port->settings.service == REDIRECT_SIGNING;
}

static atomic_uint *waiting_of(const struct invite *invite)
{
    struct hub *hub = invite->hub;
    return is_for_signing(invite) ? &hub->signings_waiting : &hub->verifications_waiting;
}

static bool is_too_late(const struct invite *invite)
{
    const struct hub *hub = invite->hub;
    return is_for_signing(invite) ? hub->has_stopped_signing : hub->service->draining;
}

/* It counts before it looks, so whoever makes it too late and then sees no count has seen the last.
 */
static bool suspend(struct request *request)
{
    struct invite *invite = invite_of(request);
    atomic_uint *waiting = waiting_of(invite);
    *waiting += 1;
    if (is_too_late(invite) || invite->hub->calls_weight > CALLS_WEIGHT_MAX) {
        *waiting -= 1;
        return false;
    }
    invite->waits++;
    invite->awaited++;
    return true;
}

static void resume(struct request *request)
{
    struct invite *invite = invite_of(request);
    struct hub *hub = invite->hub;
    if (atomic_fetch_sub(&invite->awaited, 1) > 1) {
        return;
    }
    pthread_mutex_lock(&hub->mutex);
    list_append(&hub->resumed, &invite->node);
    bool is_first = hub->resumed.count == 1;
    pthread_mutex_unlock(&hub->mutex);
    if (is_first) {
        eventfd_write(hub->wake, 1);
    }
}

static const struct transport TRANSPORT = {suspend, resume, .has_only_new_calls = true};

struct invite *invite_begin(struct hub *hub, const struct request *request,
                            const struct arrival *arrival, size_t message_len)
{
    struct invite *invite = malloc(sizeof *invite);
    if (!invite) {
        return NULL;
    }
    *invite = (struct invite){.request = *request,
                              .hub = hub,
                              .arrival = *arrival,
                              .weight = CALL_WEIGHT + 4 * message_len,
                              .awaited = 1};
    if (!transactions_begin(hub->transactions, &invite->arrival)) {
        free(invite);
        return NULL;
    }
    snprintf(invite->id, sizeof invite->id, "%.*s", VIEW_ARG(arrival->envelope.call_id));
    invite->request.id = invite->id;
    invite->request.transport = &TRANSPORT;
    hub->calls_weight += invite->weight;
    return invite;
}

static int write_refusal(const struct invite *invite, const struct answer *answer)
{
    static const struct rejection FORBIDDEN = {403, "Forbidden"};
    enum refusal_kind kind = invite->request.refusal.kind;
    struct port *port = invite->arrival.peer.port;
    if (kind == REFUSAL_BLOCKED || invite->is_forbidden) {
        port->counts[PORT_REJECTIONS]++;
        return answer_rejection(answer,
                                kind == REFUSAL_BLOCKED ? &REJECTION_OF_LISTED : &FORBIDDEN);
    }
    port->counts[PORT_FAILURES]++;
    return answer_nothing(answer);
}

static int write_answer(struct invite *invite, const struct answer *answer)
{
    if (invite->request.refusal.kind != REFUSAL_NONE) {
        return write_refusal(invite, answer);
    }
    if (invite->verifying) {
        verifying_finish(invite->verifying);
        invite->arrival.peer.port->counts[PORT_REJECTIONS] += invite->verifying->treatment.rejects;
        return answer_verdict(answer, invite->verifying);
    }
    if (invite->signing->is_skipped) {
        return answer_nothing(answer);
    }
    const char *identity = signing_finish(invite->signing);
    return identity ? answer_signed(answer, invite->signing, identity)
                    : write_refusal(invite, answer);
}

static void finish(struct invite *invite)
{
    struct hub *hub = invite->hub;
    const struct client *client = invite->request.client;
    struct buffer out = {0};
    struct answer answer = {&out, &invite->arrival,
                            client ? client->access.redirect : (struct redirect_form){0}};
    int code = write_answer(invite, &answer);
    reception_report(hub, &invite->request, &invite->arrival.peer, code);
    transactions_answer(hub->transactions, &invite->arrival,
                        out.failed ? view_of("") : buffer_view(&out));
    peer_settle(&invite->arrival.peer);
    buffer_free(&out);
    signing_free(invite->signing);
    verifying_free(invite->verifying);
    request_end(&invite->request);
    sip_envelope_free(&invite->arrival.envelope);
    hub->calls_weight -= invite->weight;
    *waiting_of(invite) -= invite->waits;
    free(invite);
}

static bool waits_again(struct invite *invite)
{
    return invite->request.refusal.kind == REFUSAL_NONE &&
           (invite->signing ? signing_go_on(invite->signing) : verifying_go_on(invite->verifying));
}

/* For one that awaits nothing. It may wait again, and be resumed before this has let go. */
static void go_on(struct invite *invite)
{
    do {
        invite->awaited = 1;
        if (!waits_again(invite)) {
            finish(invite);
            return;
        }
    } while (atomic_fetch_sub(&invite->awaited, 1) == 1);
}

/* These two are false after a refusal. */
static bool begin_signing(struct invite *invite, struct view message)
{
    struct signing *signing = invite->signing =
        signing_new(&invite->request, (struct credential_choice){"credential"});
    return signing &&
           sip_signing_read(signing, message,
                            &(struct sip_signing_options){.attest = view_of("auto")}) &&
           (signing->is_skipped || signing_submit(signing));
}

static bool begin_verifying(struct invite *invite, struct view message)
{
    invite->verifying = verifying_new(&invite->request);
    return invite->verifying && verifying_read_sip(invite->verifying, message) &&
           verifying_run(invite->verifying) != JUDGING_REFUSED;
}

static bool is_emergency(const struct request *request, struct view message)
{
    struct sip_rules rules = request_sip_rules(request);
    struct sip_request sip = {0};
    struct error ignored;
    bool is = sip_request_read(message, &rules, &sip, &ignored) &&
              config_is_emergency(request->config, &sip.call);
    sip_request_free(&sip);
    return is;
}

/* Whether the call goes on must be settled while its message is at hand. */
static void weigh_refusal(struct invite *invite, struct view message)
{
    struct request *request = &invite->request;
    enum refusal_kind kind = request->refusal.kind;
    if (kind == REFUSAL_UNAVAILABLE && !is_too_late(invite)) {
        error_set(&request->refusal.why, "too many calls are waiting");
    }
    invite->is_forbidden = kind == REFUSAL_UNKNOWN_CLIENT && !is_emergency(request, message);
    if (treatment_may_overrule(request)) {
        treatment_overrule(request, message);
    }
}

void invite_run(struct invite *invite, struct view message)
{
    struct request *request = &invite->request;
    const struct peer *peer = &invite->arrival.peer;
    if (!reception_settle_client(request, peer, message) || !request_admit(request) ||
        !(is_for_signing(invite) ? begin_signing : begin_verifying)(invite, message)) {
        weigh_refusal(invite, message);
    }
    if (atomic_fetch_sub(&invite->awaited, 1) == 1) {
        go_on(invite);
    }
}

bool invite_finish_next(struct hub *hub)
{
    pthread_mutex_lock(&hub->mutex);
    struct invite *invite = list_take(&hub->resumed);
    pthread_mutex_unlock(&hub->mutex);
    if (invite) {
        go_on(invite);
    }
    return invite != NULL;
}
