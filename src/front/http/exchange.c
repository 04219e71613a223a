#include "exchange.h"

#include "stirvault/encoding.h"
#include "stirvault/log.h"

#include <microhttpd.h>
#include <string.h>

const char *exchange_header(const struct exchange *exchange, const char *name)
{
    return MHD_lookup_connection_value(exchange->connection, MHD_HEADER_KIND, name);
}

struct view exchange_query(const struct exchange *exchange, const char *name)
{
    struct view value = {0};
    bool found = MHD_lookup_connection_value_n(exchange->connection, MHD_GET_ARGUMENT_KIND, name,
                                               strlen(name), &value.ptr, &value.len) == MHD_YES;
    return found && !value.ptr ? view_of("") : value;
}

bool exchange_speaks_3gpp(const struct exchange *exchange)
{
    const struct client *client = exchange->request.client;
    enum dialect dialect = client && client->access.dialect ? client->access.dialect
                                                            : exchange->request.config->api.dialect;
    return dialect == DIALECT_3GPP && (!exchange->route || exchange->route->kind == ROUTE_DIALECTS);
}

void exchange_answer(struct exchange *exchange, unsigned status, json_t *body)
{
    exchange->status = status;
    json_write(&exchange->answer, body);
    json_decref(body);
}

void exchange_refuse(struct exchange *exchange, const struct exception *exception)
{
    unsigned status = exception_status(exception->kind);
    struct buffer description = {0};
    exception_describe(exception, &description);
    struct address_text address = address_format(&exchange->request.address);
    /* The route is logged and the URL is not, since a URL may carry a secret. */
    struct log_field fields[] = {
        log_text("request_id", exchange->request.id),
        log_text("client", request_client_name(&exchange->request)),
        log_text("address", exchange->request.has_address ? address.text : NULL),
        log_text("instance_id", exchange->request.instance_id),
        log_text("route", exchange->route ? exchange->route->path : NULL),
        log_number("status", status),
        log_text("message_id", exception_id(exception->kind)),
        log_text("detail", description.data),
    };
    log_write(status >= 500 ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING, "request-failed", fields,
              ARRAY_LEN(fields));
    buffer_free(&description);
    exchange->outcome = exception_outcome(exception->kind);
    exchange_answer(exchange, status,
                    exchange_speaks_3gpp(exchange) ? exception_to_3gpp(exception)
                                                   : exception_to_json(exception));
}

void exchange_relay_refusal(struct exchange *exchange)
{
    if (exchange->request.refusal.kind != REFUSAL_NONE) {
        struct exception exception = exception_from_refusal(&exchange->request.refusal);
        exchange_refuse(exchange, &exception);
    }
}

bool exchange_refuse_value(struct exchange *exchange, const char *name, const char *why)
{
    return REFUSE(exchange, INVALID_PARAMETER, .variables = {name, why});
}

bool exchange_refuse_memory(struct exchange *exchange)
{
    return REFUSE(exchange, INTERNAL, .detail = "out of memory");
}

bool exchange_parse_json(struct exchange *exchange)
{
    struct error error;
    exchange->document = json_parse_object(view_skip_bom(buffer_view(&exchange->body)), &error);
    return exchange->document || REFUSE(exchange, UNPARSABLE_BODY,
                                        .variables = {"invalid JSON body"}, .detail = error.text);
}

json_t *exchange_read_json(struct exchange *exchange, const char *name)
{
    if (!exchange_parse_json(exchange)) {
        return NULL;
    }
    json_t *wrapper = json_object_get(exchange->document, name);
    bool ok =
        (wrapper || REFUSE(exchange, MISSING_PARAMETER, .variables = {name})) &&
        (json_is_object(wrapper) || exchange_refuse_value(exchange, name, "must be an object"));
    return ok ? wrapper : NULL;
}

static bool decode_body(struct exchange *exchange)
{
    if (!exchange_parse_json(exchange)) {
        return false;
    }
    const json_t *encoded = json_object_get(exchange->document, "messageBase64");
    if (!encoded) {
        return REFUSE(exchange, MISSING_PARAMETER, .variables = {"messageBase64"});
    }
    return (json_is_string(encoded) &&
            base64_decode_either(&exchange->decoded, json_view(encoded))) ||
           exchange_refuse_value(exchange, "messageBase64", "must be a string in base64");
}

const struct buffer *exchange_read_sip(struct exchange *exchange)
{
    return exchange->has_sip_body                        ? &exchange->body
           : exchange->document || decode_body(exchange) ? &exchange->decoded
                                                         : NULL;
}

void exchange_drop_body(struct exchange *exchange)
{
    json_decref(exchange->document);
    exchange->document = NULL;
    buffer_free(&exchange->body);
    buffer_free(&exchange->decoded);
}

/* libmicrohttpd aborts if it is stopped with a connection suspended. Counting before looking at
 * `closed` means that whoever sets it and then sees no count has seen the last suspension. */
static bool suspend(struct request *request)
{
    struct exchange *exchange = (struct exchange *)request;
    exchange->server->suspended++;
    if (exchange->server->closed) {
        exchange->server->suspended--;
        return false;
    }
    MHD_suspend_connection(exchange->connection);
    return true;
}

static void resume(struct request *request)
{
    struct exchange *exchange = (struct exchange *)request;
    struct http_server *server = exchange->server;
    MHD_resume_connection(exchange->connection);
    server->suspended--;
}

const struct transport EXCHANGE_TRANSPORT = {suspend, resume};
