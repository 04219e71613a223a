/* Sofia-SIP checks the syntax of the header fields that STIR uses, and is shown no others: a fault
 * in one of those is not our concern. */
#include "stirvault/sip.h"

#include "field.h"
#include "sip_body.h"

#include <sofia-sip/sip_header.h>
#include <string.h>

#define ASSERTED "P-Asserted-Identity"
/* Bounds the work that Sofia-SIP does on one field. */
#define FIELD_LEN_MAX 4096
/* RFC 3261 section 25.1 */
#define TOKEN "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-.!%*_+`'~"

bool sip_is_message(struct view text)
{
    text = view_trim(text);
    struct view line = view_trim(view_split(&text, '\n'));
    const char *space = line.len > 0 ? memrchr(line.ptr, ' ', line.len) : NULL;
    return view_starts_with(line, "SIP/2.0 ") ||
           (space && view_is(view_skip(line, (size_t)(space - line.ptr)), " SIP/2.0"));
}

struct parsing {
    const struct sip_rules *rules;
    struct sip_request *request;
    struct error *error;
    su_home_t home;
    unsigned seen; /* a bit for each row of FIELDS */
    struct party asserted;
    struct view body_type;
    int64_t body_len; /* negative if it is not declared */
};

static const char *terminated(struct parsing *parsing, struct view text)
{
    const char *copy = su_sprintf(&parsing->home, "%.*s", VIEW_ARG(text));
    return copy ? copy : "";
}

/* Sofia-SIP rewrites a URI as it reads it: "tel:1/2" becomes 12, and "%3B" a real semicolon. So the
 * party comes from the text as written, and a number must be the same to both readers. */
static bool read_party(struct parsing *parsing, struct view written, const url_t *url,
                       struct party *party)
{
    const struct dial_plan *plan = parsing->rules->plan;
    struct party other;
    return party_from_uri(written, plan, party, parsing->error) &&
           party_from_uri(view_of(url_as_string(&parsing->home, url)), plan, &other,
                          parsing->error) &&
           (number_equal(&party->tn, &other.tn) ||
            FAIL(parsing->error, "the URI can be read in more than one way"));
}

/* Sofia-SIP passes over comments, in which another parser might find an address. */
static bool has_plain_parameters(struct view parameters)
{
    bool plain = true;
    while (plain && parameters.ptr) {
        struct view value = field_take(&parameters, ';', NULL);
        plain = view_only(view_split(&value, '"'), TOKEN "=[]:/ \t") &&
                (!value.ptr || (value.len > 0 && value.ptr[value.len - 1] == '"'));
    }
    return plain;
}

static bool read_address(struct parsing *parsing, struct view value, struct party *party)
{
    const sip_from_t *address = sip_from_make(&parsing->home, terminated(parsing, value));
    struct view uri = field_take(&value, ';', NULL);
    if (!address || address->a_comment || !has_plain_parameters(value)) {
        return FAIL(parsing->error, "it is malformed");
    }
    const char *bracket = uri.len > 0 ? memrchr(uri.ptr, '<', uri.len) : NULL;
    if (bracket) {
        uri = view_skip(uri, (size_t)(bracket - uri.ptr));
        field_unwrap(&uri, '<', '>');
    }
    return read_party(parsing, uri, address->a_url, party);
}

static bool read_from(struct parsing *parsing, struct view value)
{
    return read_address(parsing, value, &parsing->request->call.from);
}

static bool read_to(struct parsing *parsing, struct view value)
{
    struct party to;
    return read_address(parsing, value, &to) &&
           (parties_of(&to, &parsing->request->call.to) || FAIL(parsing->error, "out of memory"));
}

/* RFC 3325 allows a SIP URI and a tel URI together. The number is what the callee sees. */
static bool read_asserted(struct parsing *parsing, struct view values)
{
    struct party *asserted = &parsing->asserted;
    while (parsing->rules->prefers_asserted && values.ptr) {
        struct view value = field_take(&values, ',', NULL);
        /* Unlike in From, the parameters of a bare URI are its own. */
        if (!view_contains(value, '<')) {
            value = view_of(su_sprintf(&parsing->home, "<%.*s>", VIEW_ARG(value)));
        }
        struct party party;
        if (!read_address(parsing, value, &party)) {
            return false;
        }
        if (party_text(asserted)[0] && party_is_number(&party) == party_is_number(asserted) &&
            !party_equal(&party, asserted)) {
            return FAIL(parsing->error, "it names two different callers");
        }
        *asserted = party_is_number(asserted) ? *asserted : party;
    }
    return true;
}

static bool read_date(struct parsing *parsing, struct view value)
{
    const int64_t unix_epoch = 2208988800; /* in Sofia-SIP's seconds since 1900 */
    struct sip_request *request = parsing->request;
    const sip_date_t *date = sip_date_make(&parsing->home, terminated(parsing, value));
    request->has_bad_date |= !date || request->call.has_date;
    request->call.has_date = !request->has_bad_date;
    request->call.time = date && !request->has_bad_date ? (int64_t)date->d_time - unix_epoch : 0;
    return true;
}

static bool read_type(struct parsing *parsing, struct view value)
{
    parsing->body_type = value;
    return value.len == 0 || sip_content_type_make(&parsing->home, terminated(parsing, value)) ||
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

static bool read_priorities(struct parsing *parsing, struct view value)
{
    call_add_priorities(&parsing->request->call, value);
    return true;
}

static bool read_priority(struct parsing *parsing, struct view value)
{
    parsing->request->call.is_callback |= view_is_nocase(value, "psap-callback");
    return true;
}

static const struct header_field {
    const char *name;
    const char *short_name;
    bool (*read)(struct parsing *parsing, struct view value);
    enum {
        ANY_NUMBER,
        AT_MOST_ONE,
        EXACTLY_ONE
    } count;
} FIELDS[] = {
    {"From", "f", read_from, EXACTLY_ONE},
    {"To", "t", read_to, EXACTLY_ONE},
    {"Content-Type", "c", read_type, AT_MOST_ONE},
    {"Content-Length", "l", read_length, AT_MOST_ONE},
    {"Identity", "y", read_identities},
    {ASSERTED, NULL, read_asserted},
    {"Date", NULL, read_date},
    {"Resource-Priority", NULL, read_priorities},
    {"Priority", NULL, read_priority},
};

static bool read_field(struct parsing *parsing, struct view line)
{
    struct view name = view_trim(view_split(&line, ':'));
    /* It might be a From to a more lenient parser. */
    if (!line.ptr || name.len == 0 || !view_only(name, TOKEN)) {
        return FAIL(parsing->error, "a line is not a header field");
    }
    for (size_t i = 0; i < ARRAY_LEN(FIELDS); i++) {
        const struct header_field *field = &FIELDS[i];
        if (view_is_nocase(name, field->name) ||
            (field->short_name && view_is_nocase(name, field->short_name))) {
            if (field->count != ANY_NUMBER && parsing->seen & 1U << i) {
                return FAIL(parsing->error, "%s is repeated", field->name);
            }
            if (line.len > FIELD_LEN_MAX && field->read != read_identities) {
                return FAIL(parsing->error, "%s is longer than the limit of %d bytes", field->name,
                            FIELD_LEN_MAX);
            }
            parsing->seen |= 1U << i;
            return field->read(parsing, view_trim(line)) ||
                   FAIL_IN(parsing->error, "%s", field->name);
        }
    }
    return true;
}

static bool read_first_line(struct parsing *parsing, struct view line)
{
    if (view_starts_with(line, "SIP/2.0 ")) {
        return FAIL(parsing->error, "it is a response, not a request");
    }
    const sip_request_t *first = sip_request_make(&parsing->home, terminated(parsing, line));
    struct view method = view_split(&line, ' ');
    struct view uri = view_split(&line, ' ');
    if (!first || !view_is(view_trim(line), "SIP/2.0")) {
        return FAIL(parsing->error, "the first line is not that of a SIP request");
    }
    parsing->request->is_cancel = view_is(method, "CANCEL");
    return read_party(parsing, uri, first->rq_url, &parsing->request->call.target) ||
           FAIL_IN(parsing->error, "the Request-URI");
}

static bool read_head(struct parsing *parsing, struct view lines)
{
    bool ok = read_first_line(parsing, view_split(&lines, '\n'));
    while (ok && lines.len > 0) {
        ok = read_field(parsing, view_split(&lines, '\n'));
    }
    for (size_t i = 0; ok && i < ARRAY_LEN(FIELDS); i++) {
        ok = FIELDS[i].count != EXACTLY_ONE || parsing->seen & 1U << i ||
             FAIL(parsing->error, "there is no %s", FIELDS[i].name);
    }
    struct sip_request *request = parsing->request;
    bool is_asserted = party_text(&parsing->asserted)[0] != '\0';
    request->call.from = is_asserted ? parsing->asserted : request->call.from;
    request->caller_field = is_asserted ? ASSERTED : "From";
    return ok;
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
    while (view_starts_with(message, "\r\n") || view_starts_with(message, "\n")) {
        view_split(&message, '\n');
    }
    bool is_exact = sip_has_crlf(message);
    request->call.source = CALL_SIP;
    struct parsing parsing = {rules, request, error, .body_len = -1};
    bool ok = (su_home_init(&parsing.home) == 0 || FAIL(error, "out of memory")) &&
              sip_take_head(&message, &request->head, error) &&
              read_head(&parsing, buffer_view(&request->head)) &&
              read_body(&parsing, message, is_exact);
    su_home_deinit(&parsing.home);
    return ok;
}

void sip_request_free(struct sip_request *request)
{
    call_free(&request->call);
    buffer_free(&request->head);
}
