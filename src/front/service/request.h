/* One request to the service, whichever transport brought it. One thread uses it at a time.
 *
 * Throughout the service, to refuse is to fill in the request's `refusal` and return false or null.
 * The transport then logs the refusal and answers with it. */
#pragma once

#include "refusal.h"
#include "service.h"

struct request;

/* How a request waits without holding up its transport's event loop. */
struct transport {
    /* Parks the request; false if the transport is stopping. After true, `resume` follows exactly
     * once, by the deadline. */
    bool (*suspend)(struct request *request);
    /* Called from any thread, perhaps before the call that suspended has returned. The transport
     * goes on from a thread of its own, after that call. */
    void (*resume)(struct request *request);
    bool has_only_new_calls;
};

/* The transport's memory, which starts zeroed and must outlast a suspension. */
struct request {
    struct service *service;
    const struct transport *transport;
    struct config *config; /* a snapshot, which only request_renew replaces */
    struct roster *roster; /* likewise */
    int64_t begun_us;
    int64_t deadline_ms; /* once it is admitted */

    /* Set by the transport, for the log and the records: */
    const char *id;
    const char *instance_id; /* the sender's name for itself; may be null */

    const struct client *client; /* null where no clients are configured */
    struct address address;      /* as believed; set once the client is sought */
    bool has_address;

    struct refusal refusal;
};

void request_begin(struct request *request, struct service *service,
                   const struct transport *transport);
/* After whatever was made for the request has been freed. */
void request_end(struct request *request);

/* Moves to the present snapshot. True if that is another one: the client is then forgotten,
 * and must be identified again. */
bool request_renew(struct request *request);

/* Sets the client, for a roster that is not open; else refuses. */
bool request_identify(struct request *request, const struct caller_facts *facts);
/* In its place, for a peer whose proof the transport itself has found bad. Returns false. */
bool request_refuse_peer(struct request *request, const struct address *peer, const char *why);

/* Counts the request against its client's rate, and starts its deadline; else refuses. */
bool request_admit(struct request *request);

/* Tells the observer, once, as the answer is sent. */
void request_report(const struct request *request, enum operation operation, enum outcome outcome);

/* Null without a client. */
const char *request_client_name(const struct request *request);

/* The rest is for the service's own use. */

/* Parks the request, as `struct transport` describes; else refuses. */
bool request_suspend(struct request *request);
/* Any thread may call it, and must not touch the request afterwards. */
void request_resume(struct request *request);

/* All return false. `why` is copied. */
bool request_refuse(struct request *request, enum refusal_kind kind, const char *why);
bool request_refuse_missing(struct request *request, const char *name, const char *why);
bool request_refuse_value(struct request *request, const char *name, const char *why);
bool request_refuse_unreadable(struct request *request, const char *what, const char *why);
bool request_refuse_memory(struct request *request);

/* Its client's, or else the general one. */
const struct dial_plan *request_dial_plan(const struct request *request);
struct sip_rules request_sip_rules(const struct request *request);
