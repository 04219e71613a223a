#include "exception.h"

static const struct {
    unsigned status;
    enum outcome outcome;
    const char *id;
    const char *text;
} EXCEPTIONS[] = {
    [EXCEPTION_MISSING_BODY] = {400, OUTCOME_BAD_REQUEST, "SVC4000",
                                "Error: Missing request body."},
    [EXCEPTION_MISSING_PARAMETER] = {400, OUTCOME_BAD_REQUEST, "SVC4001",
                                     "Error: Missing mandatory parameter '%1'."},
    [EXCEPTION_NOT_ACCEPTABLE] = {406, OUTCOME_BAD_REQUEST, "SVC4002",
                                  "Error: Requested response body type '%1' is not supported."},
    [EXCEPTION_NOT_FOUND] = {404, OUTCOME_BAD_REQUEST, "SVC4003",
                             "Error: Requested resource was not found."},
    [EXCEPTION_UNSUPPORTED_TYPE] = {415, OUTCOME_BAD_REQUEST, "SVC4004",
                                    "Error: Unsupported request body type, expected '%1'."},
    [EXCEPTION_INVALID_PARAMETER] = {400, OUTCOME_BAD_REQUEST, "SVC4005",
                                     "Error: Invalid '%1' parameter value: %2."},
    [EXCEPTION_UNPARSABLE_BODY] = {400, OUTCOME_BAD_REQUEST, "SVC4006",
                                   "Error: Failed to parse received message body: %1."},
    [EXCEPTION_MISSING_LENGTH] = {411, OUTCOME_BAD_REQUEST, "SVC4007",
                                  "Error: Missing mandatory Content-Length header"},
    [EXCEPTION_TOO_LARGE] = {413, OUTCOME_BAD_REQUEST, "SVC4130",
                             "Error: Request body is larger than the limit of %1."},
    [EXCEPTION_UNKNOWN_CLIENT] = {401, OUTCOME_UNKNOWN_CLIENT, "POL4010", "Error: Unknown client."},
    [EXCEPTION_NOT_PERMITTED] = {403, OUTCOME_NOT_PERMITTED, "POL4030",
                                 "Error: Not permitted: %1."},
    [EXCEPTION_RATE_LIMITED] = {429, OUTCOME_RATE_LIMITED, "POL4290",
                                "Error: Over the rate-limit of %1 requests a second."},
    [EXCEPTION_METHOD_NOT_ALLOWED] = {405, OUTCOME_BAD_REQUEST, "POL4050",
                                      "Error: Method not allowed"},
    [EXCEPTION_INTERNAL] = {500, OUTCOME_ERROR, "POL5000",
                            "Error: Internal Server Error. Please try again later."},
    [EXCEPTION_UNAVAILABLE] = {503, OUTCOME_UNAVAILABLE, "POL5030",
                               "Error: Service unavailable. Please try again later."},
};

/* Where the text of a refusal goes. Its name, if it has one, is the first variable. */
enum place {
    IN_VARIABLE,
    IN_DETAIL,
    IN_LOG,
};

static const struct {
    enum exception_kind kind;
    enum place place;
} REFUSALS[REFUSAL_KIND_COUNT] = {
    [REFUSAL_MISSING] = {EXCEPTION_MISSING_PARAMETER, IN_DETAIL},
    [REFUSAL_INVALID] = {EXCEPTION_INVALID_PARAMETER, IN_VARIABLE},
    [REFUSAL_UNREADABLE] = {EXCEPTION_UNPARSABLE_BODY, IN_DETAIL},
    [REFUSAL_NOT_OFFERED] = {EXCEPTION_NOT_FOUND, IN_DETAIL},
    [REFUSAL_UNKNOWN_CLIENT] = {EXCEPTION_UNKNOWN_CLIENT, IN_LOG},
    [REFUSAL_NOT_PERMITTED] = {EXCEPTION_NOT_PERMITTED, IN_VARIABLE},
    [REFUSAL_BLOCKED] = {EXCEPTION_NOT_PERMITTED, IN_VARIABLE},
    [REFUSAL_RATE_LIMITED] = {EXCEPTION_RATE_LIMITED, IN_VARIABLE},
    [REFUSAL_UNAVAILABLE] = {EXCEPTION_UNAVAILABLE, IN_DETAIL},
    [REFUSAL_INTERNAL] = {EXCEPTION_INTERNAL, IN_DETAIL},
};

struct exception exception_from_refusal(const struct refusal *refusal)
{
    struct exception exception = {REFUSALS[refusal->kind].kind, {refusal->name}};
    const char *why = refusal->why.text;
    switch (REFUSALS[refusal->kind].place) {
    case IN_VARIABLE:
        exception.variables[refusal->name ? 1 : 0] = why;
        break;
    case IN_DETAIL:
        exception.detail = why[0] ? why : NULL;
        break;
    case IN_LOG:
        exception.private_detail = why;
        break;
    }
    return exception;
}

unsigned exception_status(enum exception_kind kind)
{
    return EXCEPTIONS[kind].status;
}

enum outcome exception_outcome(enum exception_kind kind)
{
    return EXCEPTIONS[kind].outcome;
}

const char *exception_id(enum exception_kind kind)
{
    return EXCEPTIONS[kind].id;
}

json_t *exception_to_json(const struct exception *exception)
{
    json_t *variables = exception->variables[0] ? json_array() : NULL;
    for (size_t i = 0; i < ARRAY_LEN(exception->variables) && exception->variables[i]; i++) {
        json_array_append_new(variables, json_text(view_of(exception->variables[i])));
    }
    const char *id = exception_id(exception->kind);
    return json_pack("{s{s{ss ss so* so*}}}", "requestError",
                     id[0] == 'S' ? "serviceException" : "policyException", "messageId", id, "text",
                     EXCEPTIONS[exception->kind].text, "variables", variables, "detail",
                     exception->detail ? json_text(view_of(exception->detail)) : NULL);
}

void exception_describe(const struct exception *exception, struct buffer *out)
{
    struct view rest = view_skip(view_of(EXCEPTIONS[exception->kind].text), sizeof "Error:");
    buffer_add(out, view_split(&rest, '%'));
    while (rest.len > 0) {
        buffer_add_text(out, exception->variables[rest.ptr[0] == '2']);
        rest = view_skip(rest, 1);
        buffer_add(out, view_split(&rest, '%'));
    }
    if (exception->detail || exception->private_detail) {
        buffer_printf(out, " (%s)",
                      exception->detail ? exception->detail : exception->private_detail);
    }
}

json_t *exception_to_3gpp(const struct exception *exception)
{
    struct exception shown = *exception;
    shown.private_detail = NULL;
    struct buffer text = {0};
    exception_describe(&shown, &text);
    json_t *answer = json_pack("{so}", "error", json_text(buffer_view(&text)));
    buffer_free(&text);
    return answer;
}
