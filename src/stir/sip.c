/* Sofia-SIP parses the head. A fault in a header field that STIR does not use is not our concern.
 */
#include "stirvault/sip.h"

#include "sip_body.h"

#include "stirvault/clock.h"

#include <sofia-sip/msg.h>
#include <sofia-sip/sip_extra.h>
#include <sofia-sip/sip_header.h>
#include <string.h>

#define ASSERTED "P-Asserted-Identity"

bool sip_is_message(struct view text)
{
    text = view_trim(text);
    struct view line = view_trim(view_split(&text, '\n'));
    const char *space = line.len > 0 ? memrchr(line.ptr, ' ', line.len) : NULL;
    return view_starts_with(line, "SIP/2.0 ") ||
           (space && view_is(view_skip(line, (size_t)(space - line.ptr)), " SIP/2.0"));
}

/* Sofia-SIP files under errors both what it cannot parse and the repeat of a single field. */
static bool check_errors(const sip_t *sip, struct sip_request *request, struct error *error)
{
    static const char *const VITAL[] = {"From", "To", "Content-Type", "Content-Length"};
    for (const sip_error_t *fault = sip->sip_error; fault; fault = fault->er_next) {
        bool is_repeat = !fault->er_name || !fault->er_name[0];
        struct view name = view_of(is_repeat ? fault->er_common->h_class->hc_name : fault->er_name);
        request->has_bad_date |= view_is_nocase(name, "Date");
        for (size_t i = 0; i < ARRAY_LEN(VITAL); i++) {
            if (view_is_nocase(name, VITAL[i])) {
                return FAIL(error, "%s is %s", VITAL[i], is_repeat ? "repeated" : "malformed");
            }
        }
        /* A line that is no header field might be a From to a more lenient parser. */
        if (name.len == 0) {
            return FAIL(error, "a line is not a header field");
        }
    }
    return (sip->sip_from && sip->sip_to) ||
           FAIL(error, "there is no %s", sip->sip_from ? "To" : "From");
}

struct parsing {
    const struct sip_rules *rules;
    struct sip_request *request;
    su_home_t *home;
    struct error *error;
};

static bool read_party(const struct parsing *parsing, const char *field, const url_t *url,
                       struct party *party)
{
    return party_from_uri(view_of(url_as_string(parsing->home, url)), parsing->rules->plan, party,
                          parsing->error) ||
           FAIL_IN(parsing->error, "%s", field);
}

/* RFC 3325 allows a SIP URI and a tel URI together. The number is what the callee sees. */
static bool read_asserted(const struct parsing *parsing, const char *value, struct party *asserted)
{
    const sip_p_asserted_identity_t *each = sip_p_asserted_identity_make(parsing->home, value);
    if (!each) {
        return FAIL(parsing->error, ASSERTED " is malformed");
    }
    for (; each; each = each->paid_next) {
        struct party party;
        if (!read_party(parsing, ASSERTED, each->paid_url, &party)) {
            return false;
        }
        if (party_text(asserted)[0] && party_is_number(&party) == party_is_number(asserted) &&
            !party_equal(&party, asserted)) {
            return FAIL(parsing->error, ASSERTED " names two different callers");
        }
        *asserted = party_is_number(asserted) ? *asserted : party;
    }
    return true;
}

static bool read_extensions(const struct parsing *parsing, const sip_t *sip)
{
    struct call *call = &parsing->request->call;
    struct party asserted = {0};
    bool ok = true;
    for (const sip_unknown_t *field = sip->sip_unknown; ok && field; field = field->un_next) {
        struct view name = view_of(field->un_name);
        const char *value = field->un_value ? field->un_value : "";
        if (view_is_nocase(name, "Identity") || view_is_nocase(name, "y")) {
            ok = call_add_identities(call, view_of(value), parsing->error);
        } else if (view_is_nocase(name, "Resource-Priority")) {
            ok = call_add_priorities(call, view_of(value), parsing->error) ||
                 FAIL_IN(parsing->error, "Resource-Priority");
        } else if (view_is_nocase(name, ASSERTED) && parsing->rules->prefers_asserted) {
            ok = read_asserted(parsing, value, &asserted);
        }
    }
    if (party_text(&asserted)[0]) {
        call->from = asserted;
        parsing->request->caller_field = ASSERTED;
    }
    return ok;
}

static bool read_parties(const struct parsing *parsing, const sip_t *sip)
{
    struct call *call = &parsing->request->call;
    struct party to;
    parsing->request->caller_field = "From";
    return read_party(parsing, "From", sip->sip_from->a_url, &call->from) &&
           read_party(parsing, "To", sip->sip_to->a_url, &to) &&
           (parties_of(&to, &call->to) || FAIL(parsing->error, "out of memory")) &&
           read_party(parsing, "the Request-URI", sip->sip_request->rq_url, &call->target);
}

static void read_date(const sip_t *sip, struct sip_request *request)
{
    const int64_t unix_epoch = 2208988800; /* in Sofia-SIP's seconds since 1900 */
    request->call.has_date = sip->sip_date && !request->has_bad_date;
    request->call.time = request->call.has_date ? (int64_t)sip->sip_date->d_time - unix_epoch : 0;
}

/* A trace pasted with LF line ends is shorter than its Content-Length says. */
static bool read_body(const struct parsing *parsing, const sip_t *sip, struct view body,
                      bool is_exact)
{
    size_t declared = sip->sip_content_length ? sip->sip_content_length->l_length : body.len;
    if (is_exact && body.len < declared) {
        return FAIL(parsing->error,
                    "the body has %zu bytes, and Content-Length says %zu; send a binary body in "
                    "messageBase64",
                    body.len, declared);
    }
    body.len = body.len < declared ? body.len : declared;
    const char *type =
        sip->sip_content_type
            ? sip_header_as_string(parsing->home, (const sip_header_t *)sip->sip_content_type)
            : "";
    return (type || FAIL(parsing->error, "out of memory")) &&
           sip_find_fingerprints(view_of(type), body, &parsing->request->call.mky, parsing->error);
}

static const sip_t *parse_head(struct view *message, struct sip_request *request,
                               struct error *error)
{
    while (view_starts_with(*message, "\r\n") || view_starts_with(*message, "\n")) {
        view_split(message, '\n');
    }
    struct buffer head = {0};
    if (!sip_take_head(message, &head, error)) {
        buffer_free(&head);
        return NULL;
    }
    buffer_add_text(&head, "\n");
    request->message =
        head.failed ? NULL : msg_make(sip_default_mclass(), 0, head.data, (ssize_t)head.len);
    buffer_free(&head);
    const sip_t *sip = request->message ? sip_object(request->message) : NULL;
    if (!sip || !sip->sip_request || !view_is(view_of(sip->sip_request->rq_version), "SIP/2.0")) {
        error_set(error, sip && sip->sip_status ? "it is a response, not a request"
                                                : "the first line is not that of a SIP request");
        return NULL;
    }
    return sip;
}

bool sip_request_read(struct view message, const struct sip_rules *rules,
                      struct sip_request *request, struct error *error)
{
    bool is_exact = message.len > 0 && memmem(message.ptr, message.len, "\r\n\r\n", 4);
    const sip_t *sip = parse_head(&message, request, error);
    if (!sip || !check_errors(sip, request, error)) {
        return false;
    }
    request->call.source = CALL_SIP;
    request->is_cancel = sip->sip_request->rq_method == sip_method_cancel;
    request->call.is_callback =
        sip->sip_priority && view_is_nocase(view_of(sip->sip_priority->g_string), "psap-callback");
    read_date(sip, request);
    struct parsing parsing = {rules, request, msg_home(request->message), error};
    return read_parties(&parsing, sip) && read_extensions(&parsing, sip) &&
           read_body(&parsing, sip, message, is_exact);
}

void sip_request_free(struct sip_request *request)
{
    call_free(&request->call);
    msg_destroy(request->message);
}
