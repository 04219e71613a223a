#include "exception.h"

static const struct {
    unsigned status;
    const char *id;
    const char *text;
} EXCEPTIONS[] = {
    [EXCEPTION_MISSING_BODY] = {400, "SVC4000", "Error: Missing request body."},
    [EXCEPTION_MISSING_PARAMETER] = {400, "SVC4001", "Error: Missing mandatory parameter '%1'."},
    [EXCEPTION_NOT_ACCEPTABLE] = {406, "SVC4002",
                                  "Error: Requested response body type '%1' is not supported."},
    [EXCEPTION_NOT_FOUND] = {404, "SVC4003", "Error: Requested resource was not found."},
    [EXCEPTION_UNSUPPORTED_TYPE] = {415, "SVC4004",
                                    "Error: Unsupported request body type, expected '%1'."},
    [EXCEPTION_INVALID_PARAMETER] = {400, "SVC4005", "Error: Invalid '%1' parameter value: %2."},
    [EXCEPTION_UNPARSABLE_BODY] = {400, "SVC4006",
                                   "Error: Failed to parse received message body: %1."},
    [EXCEPTION_MISSING_LENGTH] = {411, "SVC4007", "Error: Missing mandatory Content-Length header"},
    [EXCEPTION_TOO_LARGE] = {413, "SVC4130", "Error: Request body is larger than the limit of %1."},
    [EXCEPTION_UNKNOWN_CLIENT] = {401, "POL4010", "Error: Unknown client."},
    [EXCEPTION_NOT_PERMITTED] = {403, "POL4030", "Error: Not permitted: %1."},
    [EXCEPTION_RATE_LIMITED] = {429, "POL4290",
                                "Error: Over the rate-limit of %1 requests a second."},
    [EXCEPTION_METHOD_NOT_ALLOWED] = {405, "POL4050", "Error: Method not allowed"},
    [EXCEPTION_INTERNAL] = {500, "POL5000",
                            "Error: Internal Server Error. Please try again later."},
    [EXCEPTION_UNAVAILABLE] = {503, "POL5030",
                               "Error: Service unavailable. Please try again later."},
};

unsigned exception_status(enum exception exception)
{
    return EXCEPTIONS[exception].status;
}

const char *exception_id(enum exception exception)
{
    return EXCEPTIONS[exception].id;
}

json_t *refusal_to_json(const struct refusal *refusal)
{
    json_t *variables = refusal->variables[0] ? json_array() : NULL;
    for (size_t i = 0; i < ARRAY_LEN(refusal->variables) && refusal->variables[i]; i++) {
        json_array_append_new(variables, json_text(view_of(refusal->variables[i])));
    }
    const char *id = exception_id(refusal->exception);
    return json_pack("{s{s{ss ss so* so*}}}", "requestError",
                     id[0] == 'S' ? "serviceException" : "policyException", "messageId", id, "text",
                     EXCEPTIONS[refusal->exception].text, "variables", variables, "detail",
                     refusal->detail ? json_text(view_of(refusal->detail)) : NULL);
}

void refusal_describe(const struct refusal *refusal, struct buffer *out)
{
    struct view rest = view_skip(view_of(EXCEPTIONS[refusal->exception].text), sizeof "Error:");
    buffer_add(out, view_split(&rest, '%'));
    while (rest.len > 0) {
        buffer_add_text(out, refusal->variables[rest.ptr[0] == '2']);
        rest = view_skip(rest, 1);
        buffer_add(out, view_split(&rest, '%'));
    }
    if (refusal->detail || refusal->private_detail) {
        buffer_printf(out, " (%s)", refusal->detail ? refusal->detail : refusal->private_detail);
    }
}

json_t *refusal_to_3gpp(const struct refusal *refusal)
{
    struct refusal shown = *refusal;
    shown.private_detail = NULL;
    struct buffer text = {0};
    refusal_describe(&shown, &text);
    json_t *answer = json_pack("{so}", "error", json_text(buffer_view(&text)));
    buffer_free(&text);
    return answer;
}
