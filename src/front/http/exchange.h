/* One request and its answer, as a route sees them. It is used from its connection's thread,
 * except for exchange_resume. */
#pragma once

#include "exception.h"
#include "server.h"

struct MHD_Connection;

struct exchange {
    struct http_server *server;
    struct MHD_Connection *connection;
    struct connection *tracked;
    struct config *config; /* one snapshot from start to end */
    const struct route *route;
    struct view path_argument; /* what follows a route that ends in a slash */
    const char *id;
    const struct config_client *client; /* null where the API is open */
    struct address address;             /* as believed; set once the client is sought */
    bool has_address;
    struct buffer body;
    bool has_sip_body;
    int64_t deadline_ms;
    int64_t begun_us;

    /* The route's own, released when the exchange ends: */
    json_t *document;
    void *state;
    void (*release_state)(void *state);

    exchange_step *next_step;
    unsigned status; /* 0 until there is an answer */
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

/* REFUSE(exchange, NOT_FOUND, .detail = "..."), as an expression whose value is false. */
#define REFUSE(exchange, which, ...) \
    (exchange_refuse((exchange), &(struct exception){EXCEPTION_##which, __VA_ARGS__}), false)

/* Two common refusals. Both return false. */
bool exchange_refuse_value(struct exchange *exchange, const char *name, const char *why);
bool exchange_refuse_memory(struct exchange *exchange);

/* Parses the body into `document`; else refuses. */
bool exchange_parse_json(struct exchange *exchange);
/* The object under `name` in a JSON body, which the exchange keeps; else null, after refusing. */
const json_t *exchange_read_json(struct exchange *exchange, const char *name);

/* Zeroed memory for the route's state; else null, after refusing. `release` frees what it holds. */
void *exchange_make_state(struct exchange *exchange, size_t size, void (*release)(void *state));

/* Parks the connection. If it returns true, exchange_resume must follow exactly once, by the
 * deadline, and then `next_step` runs. If it returns false, it has refused. */
bool exchange_suspend(struct exchange *exchange, exchange_step *next_step);

/* Any thread may call it, and must not touch the exchange afterwards. */
void exchange_resume(struct exchange *exchange);
