/* Sofia-SIP checks the syntax of the header fields that STIR uses, and is shown no others: a fault
 * in one of those is not our concern. */
#include "stirvault/sip.h"

#include "sip_body.h"
#include "sip_parsing.h"
#include "stirvault/passport_kind.h"

#include <string.h>

/* Bounds the work that Sofia-SIP does on one field. */
#define FIELD_LEN_MAX 4096

bool sip_is_message(struct view text)
{
    text = view_trim(text);
    struct view line = view_trim(view_split(&text, '\n'));
    const char *space = line.len > 0 ? memrchr(line.ptr, ' ', line.len) : NULL;
    return view_starts_with(line, "SIP/2.0 ") ||
           (space && view_is(view_skip(line, (size_t)(space - line.ptr)), " SIP/2.0"));
}

bool sip_is_token(struct view text)
{
    return text.len > 0 && view_only(text, TOKEN);
}

static bool read_from(struct parsing *parsing, struct view value)
{
    return sip_read_suspect(parsing, value, &parsing->from.party);
}

static bool read_to(struct parsing *parsing, struct view value)
{
    struct call *call = &parsing->request->call;
    struct party to;
    parsing->has_to_tag = sip_has_tag(parsing, value);
    return sip_read_address(parsing, value, &to) &&
           (parties_of(&to, &call->to) || FAIL(parsing->error, "out of memory"));
}

static bool read_date(struct parsing *parsing, struct view value)
{
    const int64_t unix_epoch = 2208988800; /* in Sofia-SIP's seconds since 1900 */
    struct sip_request *request = parsing->request;
    const sip_date_t *date = sip_date_make(&parsing->home, sip_terminated(parsing, value));
    request->has_bad_date |= !date || request->call.has_date;
    request->call.has_date = !request->has_bad_date;
    request->call.time = date && !request->has_bad_date ? (int64_t)date->d_time - unix_epoch : 0;
    return true;
}

static bool read_type(struct parsing *parsing, struct view value)
{
    parsing->body_type = value;
    return value.len == 0 ||
           sip_content_type_make(&parsing->home, sip_terminated(parsing, value)) ||
           FAIL(parsing->error, "it is malformed");
}

static bool read_length(struct parsing *parsing, struct view value)
{
    return view_to_int(value, &parsing->body_len) || FAIL(parsing->error, "it is malformed");
}

static bool read_identities(struct parsing *parsing, struct view value)
{
    return call_add_identities(&parsing->request->call, value, parsing->error);
}

/* What a fault in a field puts in doubt: a part of the call, or one of these. */
enum {
    ONLY_FROM = CALL_PARTS,
    ONLY_ASSERTED,
    ONLY_DATE,
};

static const struct header_field {
    const char *name;
    const char *short_name;
    bool (*read)(struct parsing *parsing, struct view value);
    int stake;
    enum {
        ANY_NUMBER,
        AT_MOST_ONE,
        EXACTLY_ONE
    } count;
} FIELDS[] = {
    {"From", "f", read_from, ONLY_FROM, EXACTLY_ONE},
    {"To", "t", read_to, CALL_CALLEE, EXACTLY_ONE},
    {"Content-Type", "c", read_type, CALL_MEDIA, AT_MOST_ONE},
    {"Content-Length", "l", read_length, CALL_MEDIA, AT_MOST_ONE},
    {"Identity", "y", read_identities, CALL_CALLER},
    {ASSERTED, NULL, sip_read_asserted, ONLY_ASSERTED},
    {"Date", NULL, read_date, ONLY_DATE},
};

/* The reason is the parsing's error. */
static void doubt(struct parsing *parsing, int stake)
{
    struct sip_request *request = parsing->request;
    if (stake == ONLY_FROM || stake == ONLY_ASSERTED) {
        struct error *fault = stake == ONLY_FROM ? &parsing->from.fault : &parsing->asserted.fault;
        *fault = fault->text[0] ? *fault : *parsing->error;
    } else if (stake == ONLY_DATE) {
        request->has_bad_date = true;
        request->call.has_date = false;
    } else {
        parsing->lacks_memory |=
            !call_doubt(&request->call, (enum call_part)stake, parsing->error->text);
    }
}

static bool read_value(struct parsing *parsing, const struct header_field *field, struct view value)
{
    unsigned bit = 1U << (field - FIELDS);
    bool is_repeated = field->count != ANY_NUMBER && parsing->seen & bit;
    parsing->seen |= bit;
    if (!is_repeated && (value.len <= FIELD_LEN_MAX || field->read == read_identities)) {
        return field->read(parsing, view_trim(value)) || FAIL_IN(parsing->error, "%s", field->name);
    }
    parsing->has_to_tag &= field->read != read_to;
    if (field->stake == ONLY_FROM || field->stake == ONLY_ASSERTED) {
        sip_salvage_suspects(parsing, value);
    }
    return is_repeated ? FAIL(parsing->error, "%s is repeated", field->name)
                       : FAIL(parsing->error, "%s is longer than the limit of %d bytes",
                              field->name, FIELD_LEN_MAX);
}

static void read_field(struct parsing *parsing, struct view line)
{
    struct view name = view_trim(view_split(&line, ':'));
    /* It might be a From to a more lenient parser. */
    if (!line.ptr || !sip_is_token(name)) {
        error_set(parsing->error, "a line is not a header field");
        doubt(parsing, CALL_CALLER);
        return;
    }
    struct view *id = &parsing->request->call.id;
    if (!id->ptr && (view_is_nocase(name, "Call-ID") || view_is_nocase(name, "i"))) {
        *id = view_trim(line);
    }
    for (const struct header_field *field = FIELDS; field < FIELDS + ARRAY_LEN(FIELDS); field++) {
        if ((view_is_nocase(name, field->name) ||
             (field->short_name && view_is_nocase(name, field->short_name))) &&
            !read_value(parsing, field, line)) {
            doubt(parsing, field->stake);
        }
    }
    const struct call_field *typed = passport_find_field(name);
    struct view value = line.len <= FIELD_LEN_MAX ? view_trim(line) : view_of(NULL);
    parsing->lacks_memory |= typed && !typed->read(&parsing->request->call, value);
}

static struct view take_word(struct view *text)
{
    size_t len = 0;
    while (len < text->len && !view_contains(view_of(" \t"), text->ptr[len])) {
        len++;
    }
    struct view word = {text->ptr, len};
    *text = view_trim(view_skip(*text, len));
    return word;
}

static bool read_target(struct parsing *parsing, struct view method, struct view uri)
{
    const char *line =
        su_sprintf(&parsing->home, "%.*s %.*s SIP/2.0", VIEW_ARG(method), VIEW_ARG(uri));
    const sip_request_t *first = line ? sip_request_make(&parsing->home, line) : NULL;
    return first ? sip_read_party(parsing, uri, first->rq_url, &parsing->request->call.target)
                 : FAIL(parsing->error, "it is malformed");
}

/* Proxies relay first lines that are spelled in other ways, so such a request must be judged too.
 */
static bool read_first_line(struct parsing *parsing, struct view line)
{
    if (view_starts_with(line, "SIP/2.0 ")) {
        return FAIL(parsing->error, "it is a response, not a request");
    }
    line = view_trim(line);
    struct view method = take_word(&line);
    struct view uri = take_word(&line);
    struct view version = take_word(&line);
    bool has_more = line.len > 0;
    while (line.len > 0) {
        version = take_word(&line);
    }
    if (!view_is_nocase(version, "SIP/2.0")) {
        error_set(parsing->error, "the first line is not that of a SIP request");
        doubt(parsing, CALL_CALLER);
    }
    parsing->request->is_cancel = view_is(method, "CANCEL");
    if (!(has_more ? FAIL(parsing->error, "it is malformed") : read_target(parsing, method, uri))) {
        error_prefix(parsing->error, "the Request-URI");
        parsing->request->call.target = (struct party){0};
        doubt(parsing, CALL_TARGET);
    }
    return true;
}

static void read_fields(struct parsing *parsing, struct view lines)
{
    struct call *call = &parsing->request->call;
    while (lines.len > 0) {
        read_field(parsing, view_split(&lines, '\n'));
    }
    for (size_t i = 0; i < ARRAY_LEN(FIELDS); i++) {
        if (FIELDS[i].count == EXACTLY_ONE && !(parsing->seen & 1U << i)) {
            error_set(parsing->error, "there is no %s", FIELDS[i].name);
            doubt(parsing, FIELDS[i].stake);
        }
    }
    call->is_in_dialog =
        (parsing->has_to_tag && !parsing->rules->has_only_new_calls) || parsing->request->is_cancel;
    const char *why = sip_choose_caller(parsing);
    parsing->lacks_memory |= why && !call_doubt(call, CALL_CALLER, why);
    if (call->doubts[CALL_CALLER]) {
        call->from = (struct party){0};
    } else {
        memset(parsing->request->suspects, 0, sizeof parsing->request->suspects);
    }
    if (call->doubts[CALL_CALLEE]) {
        parties_free(&call->to);
    }
}

/* A trace pasted with LF line ends is shorter than its Content-Length says. */
static bool read_body(const struct parsing *parsing, struct view body, bool is_exact)
{
    size_t declared = parsing->body_len < 0 ? body.len : (size_t)parsing->body_len;
    if (is_exact && body.len < declared) {
        return FAIL(parsing->error,
                    "the body has %zu bytes, and Content-Length says %zu; send a binary body in "
                    "messageBase64",
                    body.len, declared);
    }
    body.len = body.len < declared ? body.len : declared;
    return sip_find_fingerprints(parsing->body_type, body, &parsing->request->call.mky,
                                 parsing->error);
}

bool sip_request_read(struct view message, const struct sip_rules *rules,
                      struct sip_request *request, struct error *error)
{
    message = sip_skip_empty_lines(message);
    bool is_exact = sip_has_crlf(message);
    request->call.source = CALL_SIP;
    request->call.plan = rules->plan;
    struct parsing parsing = {rules, request, error, .body_len = -1};
    if (su_home_init(&parsing.home) != 0) {
        return FAIL(error, "out of memory");
    }
    if (!sip_take_head(&message, &request->head, error)) {
        doubt(&parsing, CALL_CALLER);
    }
    struct view lines = buffer_view(&request->head);
    bool ok = read_first_line(&parsing, view_split(&lines, '\n'));
    if (ok) {
        read_fields(&parsing, lines);
    }
    if (ok && !read_body(&parsing, message, is_exact)) {
        doubt(&parsing, CALL_MEDIA);
    }
    su_home_deinit(&parsing.home);
    return ok && (!(parsing.lacks_memory || request->head.failed) || FAIL(error, "out of memory"));
}

bool sip_request_is_certain(const struct sip_request *request, bool needs_target,
                            struct error *error)
{
    for (size_t i = 0; i < CALL_PARTS; i++) {
        if (request->call.doubts[i] && (needs_target || i != CALL_TARGET)) {
            return FAIL(error, "%s", request->call.doubts[i]);
        }
    }
    return true;
}

bool sip_request_can_be_judged(const struct sip_request *request, bool may_be_rejected,
                               struct error *error)
{
    const struct call *call = &request->call;
    return may_be_rejected || (call->identities_count > 0 && !call->doubts[CALL_CALLER]) ||
           sip_request_is_certain(request, true, error);
}

void sip_request_free(struct sip_request *request)
{
    call_free(&request->call);
    buffer_free(&request->head);
}
