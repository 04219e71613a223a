#include "stirvault/sip_envelope.h"

#include "sip_body.h"

#include "stirvault/field.h"
#include "stirvault/sip.h"

#include <string.h>

static bool is_named(struct view given, const char *name, const char *short_name)
{
    return view_is_nocase(given, name) || (short_name && view_is_nocase(given, short_name));
}

struct view sip_take_field(struct view *lines, const char *name, const char *short_name)
{
    while (lines->len > 0) {
        struct view value = view_split(lines, '\n');
        if (is_named(view_trim(view_split(&value, ':')), name, short_name) && value.ptr) {
            return view_trim(value);
        }
    }
    return (struct view){0};
}

static struct view find_field(struct view lines, const char *name, const char *short_name)
{
    return sip_take_field(&lines, name, short_name);
}

static int64_t read_sequence(struct view cseq, struct view method)
{
    size_t digits = 0;
    while (digits < cseq.len && cseq.ptr[digits] >= '0' && cseq.ptr[digits] <= '9') {
        digits++;
    }
    int64_t number = 0;
    return view_to_int((struct view){cseq.ptr, digits}, &number) &&
                   view_equal(view_trim(view_skip(cseq, digits)), method)
               ? number
               : -1;
}

bool sip_envelope_read(struct view message, struct sip_envelope *envelope)
{
    message = sip_skip_empty_lines(message);
    if (!sip_is_message(message) || view_starts_with(view_trim(message), "SIP/2.0 ")) {
        return false;
    }
    struct error ignored; /* it puts the caller in doubt, once the call is read */
    sip_take_head(&message, &envelope->head, &ignored);
    struct view lines = buffer_view(&envelope->head);
    struct view first = view_split(&lines, '\n');
    envelope->method = view_split(&first, ' ');
    envelope->uri = view_split(&first, ' ');
    envelope->lines = lines;
    struct view vias = find_field(lines, "Via", "v");
    envelope->via = vias.ptr ? field_take(&vias, ',', NULL) : vias;
    envelope->from = find_field(lines, "From", "f");
    envelope->to = find_field(lines, "To", "t");
    envelope->call_id = find_field(lines, "Call-ID", "i");
    envelope->cseq = find_field(lines, "CSeq", NULL);
    envelope->sequence = read_sequence(envelope->cseq, envelope->method);
    return !envelope->head.failed;
}

void sip_envelope_free(struct sip_envelope *envelope)
{
    buffer_free(&envelope->head);
}

bool sip_envelope_is_whole(const struct sip_envelope *envelope)
{
    return envelope->via.len > 0 && envelope->from.len > 0 && envelope->to.len > 0 &&
           envelope->call_id.len > 0 && envelope->sequence >= 0;
}

uint16_t sip_envelope_via_port(const struct sip_envelope *envelope)
{
    struct view via = envelope->via;
    struct view sender = field_take(&via, ';', NULL);
    const char *colon = sender.len > 0 ? memrchr(sender.ptr, ':', sender.len) : NULL;
    struct view digits = view_skip(sender, colon ? (size_t)(colon - sender.ptr) + 1 : sender.len);
    int64_t port = 0;
    return view_to_int(view_trim(digits), &port) && port <= UINT16_MAX ? (uint16_t)port : 0;
}

bool sip_envelope_has_rport(const struct sip_envelope *envelope)
{
    struct view via = envelope->via;
    for (field_take(&via, ';', NULL); via.ptr;) {
        struct view parameter = field_take(&via, ';', NULL);
        if (view_is_nocase(view_trim(view_split(&parameter, '=')), "rport")) {
            return true;
        }
    }
    return false;
}

/* The length up to and with the first empty line; 0 if there is none yet. */
static size_t find_head(struct sip_framer *framer, struct view bytes)
{
    for (struct view rest = view_skip(bytes, framer->searched); rest.len > 0;) {
        view_split(&rest, '\n');
        size_t len = view_starts_with(rest, "\r\n") ? 2 : view_starts_with(rest, "\n");
        if (len > 0) {
            return bytes.len - rest.len + len;
        }
    }
    framer->searched = bytes.len > 2 ? bytes.len - 2 : 0;
    return 0;
}

/* A sender that leaves the length out is believed only if it speaks of no body. */
static bool read_body_len(struct view text, size_t *body_len)
{
    struct buffer head = {0};
    struct error ignored;
    sip_take_head(&text, &head, &ignored);
    struct view lines = buffer_view(&head);
    struct view given = sip_take_field(&lines, "Content-Length", "l");
    int64_t len = 0;
    bool ok =
        !head.failed && (given.ptr ? view_to_int(given, &len) && len <= INT32_MAX &&
                                         !find_field(lines, "Content-Length", "l").ptr
                                   : !find_field(buffer_view(&head), "Content-Type", "c").len);
    *body_len = (size_t)len;
    buffer_free(&head);
    return ok;
}

enum sip_framing sip_frame(struct sip_framer *framer, struct view bytes)
{
    bytes.len = bytes.len < SIP_MESSAGE_MAX ? bytes.len : SIP_MESSAGE_MAX;
    if (framer->head_len == 0) {
        size_t len = find_head(framer, bytes);
        if (len == 0) {
            return bytes.len < SIP_MESSAGE_MAX ? SIP_PARTIAL : SIP_UNFRAMED;
        }
        if (!read_body_len((struct view){bytes.ptr, len}, &framer->body_len)) {
            return SIP_UNFRAMED;
        }
        framer->head_len = len;
    }
    size_t whole = framer->head_len + framer->body_len;
    return whole > SIP_MESSAGE_MAX ? SIP_BODY_TOO_LARGE
           : whole > bytes.len     ? SIP_PARTIAL
                                   : SIP_WHOLE;
}
