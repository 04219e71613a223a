#include "admission.h"

#include <microhttpd.h>
#include <string.h>
#include <strings.h>

#define JSON_TYPE "application/json"
#define SIP_TYPE "message/sip"
#define TRUNK_HEADER "X-Trunk"

/* What takes a look at every header, since a name may repeat. */
struct survey {
    unsigned lengths;
    bool transfer_encoding;
    bool forwarded;
    bool accept_given;
    bool accepts_json;
};

static struct view media_type_of(struct view *value)
{
    return view_trim(view_split(value, ';'));
}

static bool has_zero_weight(struct view parameters)
{
    while (parameters.ptr) {
        struct view value = view_split(&parameters, ';');
        if (view_is_nocase(view_trim(view_split(&value, '=')), "q")) {
            return view_only(view_trim(value), "0.");
        }
    }
    return false;
}

static bool accepts_json(struct view accept)
{
    while (accept.ptr) {
        struct view range = view_split(&accept, ',');
        struct view type = media_type_of(&range);
        if ((view_is_nocase(type, JSON_TYPE) || view_is_nocase(type, "application/*") ||
             view_is(type, "*/*")) &&
            !has_zero_weight(range)) {
            return true;
        }
    }
    return false;
}

static enum MHD_Result survey_header(void *context, enum MHD_ValueKind kind, const char *name,
                                     const char *value)
{
    (void)kind;
    struct survey *survey = context;
    survey->lengths += strcasecmp(name, "Content-Length") == 0;
    survey->transfer_encoding |= strcasecmp(name, "Transfer-Encoding") == 0;
    survey->forwarded |= strcasecmp(name, "Forwarded") == 0 || strcasecmp(name, "Via") == 0 ||
                         strcasecmp(name, "X-Real-IP") == 0 || strcasecmp(name, "Origin") == 0 ||
                         strncasecmp(name, "X-Forwarded-", strlen("X-Forwarded-")) == 0;
    if (strcasecmp(name, "Accept") == 0 && value && value[0]) {
        survey->accept_given = true;
        survey->accepts_json |= accepts_json(view_of(value));
    }
    return MHD_YES;
}

static struct survey survey_headers(const struct exchange *exchange)
{
    struct survey survey = {0};
    MHD_get_connection_values(exchange->connection, MHD_HEADER_KIND, survey_header, &survey);
    return survey;
}

static bool refuse_length(struct exchange *exchange, const char *detail)
{
    return REFUSE(exchange, UNPARSABLE_BODY, .variables = {"invalid message body length specified"},
                  .detail = detail);
}

/* libmicrohttpd would pick one of several lengths, and a proxy in front might pick another. */
bool admission_check_framing(struct exchange *exchange)
{
    struct survey survey = survey_headers(exchange);
    if (survey.transfer_encoding && survey.lengths == 0) {
        return REFUSE(exchange, MISSING_LENGTH, .detail = "a chunked body is not accepted");
    }
    if (survey.transfer_encoding || survey.lengths > 1) {
        return refuse_length(exchange, "more than one header gives the body's length");
    }
    int64_t length = 0;
    struct view text = view_of(exchange_header(exchange, "Content-Length"));
    if (survey.lengths == 1 && (text.len == 0 || !view_only(text, "0123456789"))) {
        return refuse_length(exchange, "Content-Length is not a number");
    }
    if (survey.lengths == 1 && (!view_to_int(text, &length) || length > REQUEST_BODY_MAX)) {
        return REFUSE(exchange, TOO_LARGE, .variables = {"64 KiB"});
    }
    return true;
}

static bool check_body_headers(struct exchange *exchange)
{
    int64_t length = 0;
    if (!view_to_int(view_of(exchange_header(exchange, "Content-Length")), &length)) {
        return REFUSE(exchange, MISSING_LENGTH, .detail = NULL);
    }
    if (length == 0) {
        return REFUSE(exchange, MISSING_BODY, .detail = NULL);
    }
    struct view content_type = view_of(exchange_header(exchange, "Content-Type"));
    struct view type = media_type_of(&content_type);
    bool takes_sip = exchange->route->kind == ROUTE_SIP;
    exchange->has_sip_body = takes_sip && view_is_nocase(type, SIP_TYPE);
    return exchange->has_sip_body || view_is_nocase(type, JSON_TYPE) ||
           REFUSE(exchange, UNSUPPORTED_TYPE, .variables = {takes_sip ? SIP_TYPE : JSON_TYPE});
}

/* Joins the values of every header of one name. */
struct gathering {
    const char *name;
    struct buffer values;
};

static enum MHD_Result gather_header(void *context, enum MHD_ValueKind kind, const char *name,
                                     const char *value)
{
    (void)kind;
    struct gathering *gathering = context;
    if (strcasecmp(name, gathering->name) == 0) {
        buffer_add_text(&gathering->values, gathering->values.data ? "," : "");
        buffer_add_text(&gathering->values, value);
    }
    return MHD_YES;
}

static struct view gather(const struct exchange *exchange, struct gathering *gathering)
{
    MHD_get_connection_values(exchange->connection, MHD_HEADER_KIND, gather_header, gathering);
    return gathering->values.failed ? view_of("")
                                    : (struct view){gathering->values.data, gathering->values.len};
}

/* With no X-Trunk, a SIP message names its own. */
static bool is_trunk_in_body(const struct exchange *exchange)
{
    return exchange->route->kind == ROUTE_SIP && !exchange_header(exchange, TRUNK_HEADER);
}

/* `message` is null until the body has come. */
static bool find_client(struct exchange *exchange, const struct buffer *message)
{
    struct endpoint peer = {0};
    endpoint_from_socket(
        MHD_get_connection_info(exchange->connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)
            ->client_addr,
        &peer);
    struct gathering forwarded_for = {"X-Forwarded-For"};
    struct gathering authorization = {"Authorization"};
    struct caller_facts facts = {peer.address, gather(exchange, &forwarded_for),
                                 gather(exchange, &authorization)};
    struct gathering trunk = {TRUNK_HEADER};
    if (message) {
        sip_find_trunk(buffer_view(message), &trunk.values);
    }
    facts.trunk = gather(exchange, &trunk);
    facts.is_trunk_to_come = !message && is_trunk_in_body(exchange);
    struct request *request = &exchange->request;
    struct error error;
    bool found =
        tls_peer_check(&exchange->tracked->tls, request->config, &facts.certificate, &error)
            ? request_identify(request, &facts)
            : request_refuse_peer(request, &peer.address, error.text);
    buffer_free(&forwarded_for.values);
    buffer_free(&authorization.values);
    found = found && (!trunk.values.failed || exchange_refuse_memory(exchange));
    buffer_free(&trunk.values);
    return found;
}

bool admission_identify(struct exchange *exchange)
{
    if (exchange->request.roster->is_open) {
        return !survey_headers(exchange).forwarded ||
               REFUSE(exchange, NOT_PERMITTED,
                      .variables = {"with no clients configured, a request that came through a "
                                    "proxy or from a web page is refused"});
    }
    return find_client(exchange, NULL);
}

bool admission_settle_client(struct exchange *exchange)
{
    const struct client *guess = exchange->request.client;
    if (!guess || !guess->access.trunk || !is_trunk_in_body(exchange)) {
        return true;
    }
    const struct buffer *message = exchange_read_sip(exchange);
    return message && find_client(exchange, message);
}

bool admission_check_request(struct exchange *exchange, const char *method)
{
    const struct route *route = exchange->route;
    if (!route) {
        return REFUSE(exchange, NOT_FOUND, .detail = NULL);
    }
    if (route_is_api(route) ? strcmp(method, "POST") != 0
                            : strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0) {
        return REFUSE(exchange, METHOD_NOT_ALLOWED, .detail = NULL);
    }
    if (!route_is_api(route)) {
        return true;
    }
    if (exchange->request.service->draining) {
        return REFUSE(exchange, UNAVAILABLE, .detail = "the server is stopping");
    }
    if (!admission_identify(exchange)) {
        return false;
    }
    struct survey survey = survey_headers(exchange);
    if (survey.accept_given && !survey.accepts_json) {
        return REFUSE(exchange, NOT_ACCEPTABLE, .variables = {exchange_header(exchange, "Accept")});
    }
    return check_body_headers(exchange);
}
