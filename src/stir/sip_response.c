/* The part of a response that comes from its request: RFC 3261 section 8.2.6. */
#include "stirvault/sip_envelope.h"

#include "stirvault/field.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* A lone CR could start a field of the sender's choosing. */
static void add_plain(struct buffer *out, struct view text)
{
    char *added = text.ptr ? buffer_extend(out, text.len) : NULL;
    for (size_t i = 0; added && i < text.len; i++) {
        added[i] =
            (char)((unsigned char)text.ptr[i] < ' ' || text.ptr[i] == 0x7F ? ' ' : text.ptr[i]);
    }
}

/* Moves past that lower-case character, if it comes next in either case, escaped or not. */
static bool take_character(struct view *text, char wanted)
{
    bool is_escape = text->len >= 3 && text->ptr[0] == '%' &&
                     isxdigit((unsigned char)text->ptr[1]) && isxdigit((unsigned char)text->ptr[2]);
    int byte = is_escape       ? (int)strtol((char[]){text->ptr[1], text->ptr[2], '\0'}, NULL, 16)
               : text->len > 0 ? (unsigned char)text->ptr[0]
                               : 0;
    if (tolower(byte) != wanted) {
        return false;
    }
    *text = view_skip(*text, is_escape ? 3 : 1);
    return true;
}

static struct view skip_until(struct view text, const char *stops)
{
    size_t at = 0;
    while (at < text.len && (!text.ptr[at] || !strchr(stops, text.ptr[at]))) {
        at++;
    }
    return view_skip(text, at);
}

/* Moves past a verstat parameter that comes next. What follows it is a delimiter, so that taking it
 * out cannot form another. */
static bool take_verstat(struct view *text)
{
    static const char DELIMITERS[] = ";,<>@?\"\\";
    struct view rest = *text;
    if (!take_character(&rest, ';')) {
        return false;
    }
    while (rest.len > 0 && ((unsigned char)rest.ptr[0] <= ' ' || rest.ptr[0] == 0x7F)) {
        rest = view_skip(rest, 1);
    }
    for (const char *letter = "verstat"; *letter; letter++) {
        if (!take_character(&rest, *letter)) {
            return false;
        }
    }
    *text = rest = skip_until(rest, DELIMITERS);
    if (view_starts_with(rest, "\"")) {
        rest = skip_until(view_skip(rest, 1), "\"<");
        *text = view_starts_with(rest, "\"") ? skip_until(view_skip(rest, 1), DELIMITERS) : *text;
    }
    return true;
}

void sip_add_without_verstat(struct buffer *out, struct view text)
{
    while (text.len > 0) {
        if (!take_verstat(&text)) {
            struct view next = skip_until(view_skip(text, 1), ";%");
            add_plain(out, (struct view){text.ptr, text.len - next.len});
            text = next;
        }
    }
}

/* RFC 3261 section 18.2.1, and RFC 3581. */
static void add_top_via(struct buffer *out, const struct sip_envelope *request,
                        const struct endpoint *source)
{
    struct view via = request->via;
    struct view sender = field_take(&via, ';', NULL);
    add_plain(out, sender);
    bool wants_port = sip_envelope_has_rport(request);
    while (via.ptr) {
        struct view parameter = field_take(&via, ';', NULL);
        struct view name = view_trim(view_split(&(struct view){parameter.ptr, parameter.len}, '='));
        if (!view_is_nocase(name, "rport") && !view_is_nocase(name, "received")) {
            buffer_add_text(out, ";");
            add_plain(out, parameter);
        }
    }
    struct address_text address = address_format(&source->address);
    view_split(&sender, ' ');
    if (wants_port || !view_is(view_trim(view_split(&sender, ':')), address.text)) {
        buffer_add_text(out, ";received=");
        buffer_add_text(out, address.text);
    }
    if (wants_port) {
        buffer_printf(out, ";rport=%u", source->port);
    }
}

static void add_vias(struct buffer *out, const struct sip_envelope *request,
                     const struct endpoint *source)
{
    struct view lines = request->lines;
    struct view values = sip_take_field(&lines, "Via", "v");
    for (bool is_top = true; values.ptr; values = sip_take_field(&lines, "Via", "v")) {
        buffer_add_text(out, "\r\nVia: ");
        if (is_top) {
            field_take(&values, ',', NULL);
            add_top_via(out, request, source);
            buffer_add_text(out, values.ptr ? "," : "");
        }
        add_plain(out, values);
        is_top = false;
    }
}

static void add_field(struct buffer *out, const char *opening, struct view value,
                      void (*add)(struct buffer *out, struct view text))
{
    if (value.ptr) {
        buffer_add_text(out, opening);
        add(out, value);
    }
}

void sip_response_begin(struct buffer *out, const struct sip_envelope *request,
                        const struct endpoint *source, struct sip_status status, const char *tag)
{
    buffer_printf(out, "SIP/2.0 %d %s", status.code, status.text);
    add_vias(out, request, source);
    add_field(out, "\r\nFrom: ", request->from, sip_add_without_verstat);
    add_field(out, "\r\nTo: ", request->to, sip_add_without_verstat);
    if (request->to.ptr && !field_parameter(request->to, "tag").ptr) {
        add_field(out, ";tag=", view_of(tag), add_plain);
    }
    add_field(out, "\r\nCall-ID: ", request->call_id, add_plain);
    add_field(out, "\r\nCSeq: ", request->cseq, add_plain);
    buffer_add_text(out, "\r\n");
}

void sip_response_end(struct buffer *out)
{
    buffer_add_text(out, "Content-Length: 0\r\n\r\n");
}
