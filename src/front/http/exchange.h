/* One request and its answer, as a route sees them. It is used from its connection's thread. */
#pragma once

#include "exception.h"
#include "server.h"

#include "service/signing.h"
#include "service/verifying.h"

struct MHD_Connection;

struct exchange {
    struct request request; /* first, so that the service's callbacks find the exchange */
    struct http_server *server;
    struct MHD_Connection *connection;
    struct connection *tracked;
    const struct route *route;
    struct view path_argument; /* what follows a route that ends in a slash */
    struct buffer body;
    bool has_sip_body;

    /* The route's own, released when the exchange ends: */
    json_t *document;
    json_t *body_id; /* the 3GPP dialect's requestId, for its answer to repeat; or null */
    struct buffer decoded;
    struct signing *signing;
    struct verifying *verifying;

    exchange_step *next_step; /* runs when the request is resumed */
    exchange_step *last_step; /* answers, once there is no more to wait for */
    unsigned status;          /* 0 until there is an answer */
    enum outcome outcome;
    struct buffer answer;
    char generated_id[40];
};

/* Null if there is none. Valid as long as the exchange. */
const char *exchange_header(const struct exchange *exchange, const char *name);
/* A parameter of the URL; absent if there is none. It is never to be logged. */
struct view exchange_query(const struct exchange *exchange, const char *name);

bool exchange_speaks_3gpp(const struct exchange *exchange);

/* Takes over `body`, which may be null for want of memory. */
void exchange_answer(struct exchange *exchange, unsigned status, json_t *body);

/* Answers with an exception, and writes the failure's one log line. */
void exchange_refuse(struct exchange *exchange, const struct exception *exception);

/* Likewise with the service's refusal, if it has made one. */
void exchange_relay_refusal(struct exchange *exchange);

/* REFUSE(exchange, NOT_FOUND, .detail = "..."), as an expression whose value is false. */
#define REFUSE(exchange, which, ...) \
    (exchange_refuse((exchange), &(struct exception){EXCEPTION_##which, __VA_ARGS__}), false)

/* Two common refusals. Both return false. */
bool exchange_refuse_value(struct exchange *exchange, const char *name, const char *why);
bool exchange_refuse_memory(struct exchange *exchange);

/* Frees the body, and all that was parsed or decoded from it. */
void exchange_drop_body(struct exchange *exchange);

/* Parses the body into `document`; else refuses. */
bool exchange_parse_json(struct exchange *exchange);
/* The object under `name` in a JSON body, which the exchange keeps; else null, after refusing. */
json_t *exchange_read_json(struct exchange *exchange, const char *name);
/* The SIP message that is the body, or is inside it; else null, after refusing. */
const struct buffer *exchange_read_sip(struct exchange *exchange);

/* Parks and wakes the connection of an exchange's request. */
extern const struct transport EXCHANGE_TRANSPORT;
