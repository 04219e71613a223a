/* From a URI to a party: RFC 8224 sections 8.1 and 8.5. Whatever two readers could take for
 * different parties is refused. */
#include "party_uri.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define ALPHANUMERIC LETTERS "0123456789"
#define UNRESERVED ALPHANUMERIC "-._~"
/* RFC 3261 section 25.1; and "#", which telephones send unescaped. */
#define URI_CHARACTERS UNRESERVED "!*'()%;/?:@&=+$,[]#"

/* The byte at `*at`, which moves past it or past its escape. -1 for a bad escape. */
static int take_byte(struct view text, size_t *at)
{
    const char *start = text.ptr + (*at)++;
    if (*start != '%') {
        return (unsigned char)*start;
    }
    if (text.len - *at < 2 || !isxdigit((unsigned char)start[1]) ||
        !isxdigit((unsigned char)start[2])) {
        return -1;
    }
    *at += 2;
    const char digits[] = {start[1], start[2], '\0'};
    return (int)strtol(digits, NULL, 16);
}

static bool check_characters(struct view uri, struct error *error)
{
    for (size_t at = 0; at < uri.len;) {
        int byte = take_byte(uri, &at);
        if (byte < ' ' || byte == 0x7F) {
            return FAIL(error, "the URI has a %s", byte < 0 ? "bad escape" : "control character");
        }
    }
    return view_only(uri, URI_CHARACTERS) || FAIL(error, "the URI has a character that none may");
}

static void add_decoded(struct buffer *out, struct view text)
{
    for (size_t at = 0; at < text.len;) {
        char byte = (char)take_byte(text, &at);
        buffer_add(out, (struct view){&byte, 1});
    }
}

static void add_normal(struct buffer *out, struct view text)
{
    for (size_t at = 0; at < text.len;) {
        bool escaped = text.ptr[at] == '%';
        int byte = take_byte(text, &at);
        if (escaped && !view_contains(view_of(UNRESERVED), (char)byte)) {
            buffer_printf(out, "%%%02x", (unsigned)byte);
        } else {
            buffer_printf(out, "%c", tolower(byte));
        }
    }
}

struct sip_uri {
    struct view scheme;
    struct view user; /* absent if there is none */
    struct view host;
    bool is_phone;
};

static bool split_sip(struct view rest, struct sip_uri *uri, struct error *error)
{
    if (view_contains(rest, '@')) {
        struct view userinfo = view_split(&rest, '@');
        uri->user = view_split(&userinfo, ':');
    }
    if (view_contains(rest, '@')) {
        return FAIL(error, "the URI has more than one '@'");
    }
    struct view parameters = view_split(&rest, '?');
    struct view host = view_split(&parameters, ';');
    while (parameters.ptr) {
        uri->is_phone |= view_is_nocase(view_split(&parameters, ';'), "user=phone");
    }
    const char *bracket = view_starts_with(host, "[") ? memchr(host.ptr, ']', host.len) : NULL;
    uri->host = bracket ? (struct view){host.ptr, (size_t)(bracket - host.ptr) + 1}
                        : view_split(&host, ':');
    return (uri->host.len > 0 && (!uri->user.ptr || uri->user.len > 0) &&
            view_only(uri->host, bracket ? ALPHANUMERIC "[]:." : UNRESERVED)) ||
           FAIL(error, "the URI has a bad user or host");
}

static bool keep_uri(struct buffer *normal, struct party *party, struct error *error)
{
    bool fits = normal->data && !normal->failed && normal->len <= PARTY_URI_MAX;
    if (fits) {
        memcpy(party->uri, normal->data, normal->len + 1);
    }
    buffer_free(normal);
    return fits || FAIL(error, "the URI is longer than the limit of %d characters", PARTY_URI_MAX);
}

/* A subscriber that is `promised` to be a number is at fault if it only looks partly like one. With
 * no digit at all it is a name: networks put user=phone on "anonymous" and "Unknown" too. */
static bool read_subscriber(struct view subscriber, bool promised, const struct dial_plan *plan,
                            struct party *party, struct error *error)
{
    struct buffer digits = {0};
    add_decoded(&digits, view_split(&subscriber, ';'));
    struct view text = buffer_view(&digits);
    bool numeric = view_only(text, "0123456789*#+.-() ") && !view_only(text, "+.-() ");
    bool is_name = text.len > 0 && view_only(text, LETTERS "-._ ") && !view_only(text, "-._ ");
    bool ok = !digits.failed &&
              ((!numeric && (!promised || is_name)) ||
               number_parse(text, &(struct number_rules){.plan = plan}, &party->tn, error));
    buffer_free(&digits);
    return ok;
}

static bool read_sip(struct sip_uri *uri, bool finds_numbers, const struct dial_plan *plan,
                     struct party *party, struct error *error)
{
    if (finds_numbers && uri->user.ptr &&
        !read_subscriber(uri->user, uri->is_phone, plan, party, error)) {
        return false;
    }
    if (party_is_number(party)) {
        return true;
    }
    struct buffer normal = {0};
    add_normal(&normal, uri->scheme);
    buffer_add_text(&normal, ":");
    add_normal(&normal, uri->user);
    buffer_add_text(&normal, uri->user.ptr ? "@" : "");
    add_normal(&normal, uri->host);
    return keep_uri(&normal, party, error);
}

static bool read_uri(struct view text, bool finds_numbers, const struct dial_plan *plan,
                     struct party *party, struct error *error)
{
    *party = (struct party){0};
    error_set(error, "out of memory");
    if (!check_characters(text, error)) {
        return false;
    }
    struct view rest = text;
    struct sip_uri uri = {.scheme = view_split(&rest, ':')};
    if (view_is_nocase(uri.scheme, "sip") || view_is_nocase(uri.scheme, "sips")) {
        return split_sip(rest, &uri, error) && read_sip(&uri, finds_numbers, plan, party, error);
    }
    bool is_tel = view_is_nocase(uri.scheme, "tel");
    if (is_tel && finds_numbers) {
        bool ok = read_subscriber(rest, true, plan, party, error);
        if (!ok || party_is_number(party)) {
            return ok;
        }
        text.len -= rest.len - view_split(&(struct view){rest.ptr, rest.len}, ';').len;
    }
    if (!is_tel &&
        !(view_is_nocase(uri.scheme, "urn") && view_is_nocase(view_split(&rest, ':'), "service"))) {
        return FAIL(error, "the URI is not sip, sips, tel or urn:service");
    }
    struct buffer normal = {0};
    add_normal(&normal, text);
    return keep_uri(&normal, party, error);
}

bool party_from_uri(struct view uri, const struct dial_plan *plan, struct party *party,
                    struct error *error)
{
    return read_uri(uri, true, plan, party, error);
}

bool party_from_claimed_uri(struct view uri, struct party *party, struct error *error)
{
    return read_uri(uri, false, NULL, party, error);
}

struct view party_domain(const struct party *party)
{
    struct view rest = view_of(party->uri);
    struct view scheme = view_split(&rest, ':');
    if (!view_is(scheme, "sip") && !view_is(scheme, "sips")) {
        return (struct view){0};
    }
    struct view first = view_split(&rest, '@');
    return rest.ptr ? rest : first;
}
