/* What a redirect listener reads: a stream is framed alike however it is cut, and a response has
 * only the lines that were meant, with no verstat of the sender's.
 * Brief runs: 6000 */
#include "support.h"

#include "front/redirect/addresses.h"

#include <regex.h>
#include <string.h>

#define OURS "ours"

static void check_shape(const struct buffer *response)
{
    static regex_t shape;
    static bool is_compiled;
    is_compiled =
        is_compiled || regcomp(&shape,
                               "^SIP/2.0 302 Moved\r\n((Via|From|To|Call-ID|CSeq): [^\r\n]*\r\n)*"
                               "Contact: <[^[:space:]<>\"?]*(\\?Identity=a%3Bb)?>\r\n"
                               "(P-Asserted-Identity: (\"[^\"<\r\n]*\" )?<[^[:space:]<>\"?]*>\r\n)?"
                               "Content-Length: 0\r\n\r\n$",
                               REG_EXTENDED | REG_NOSUB) == 0;
    CHECK(is_compiled && !response->failed && strlen(response->data) == response->len);
    CHECK(regexec(&shape, response->data, 0, NULL, 0) == 0);
}

static void check_verstats(const struct buffer *response)
{
    static const char *const FIELDS[] = {"From", "To", "Contact", "P-Asserted-Identity"};
    for (size_t i = 0; i < ARRAY_LEN(FIELDS); i++) {
        struct view lines = buffer_view(response);
        struct view value = sip_take_field(&lines, FIELDS[i], NULL);
        const char *first = value.ptr ? strcasestr(value.ptr, ";verstat") : NULL;
        if (value.ptr && i == ARRAY_LEN(FIELDS) - 1) {
            CHECK(first && view_starts_with(view_of(first), ";verstat=" OURS));
            first = strcasestr(first + 1, ";verstat");
        }
        CHECK(!first || first >= value.ptr + value.len);
    }
}

static void answer(struct view message)
{
    static struct port port;
    struct sip_envelope envelope = {0};
    struct sip_request sip = {0};
    struct error error;
    if (sip_envelope_read(message, &envelope) &&
        sip_request_read(message, &(struct sip_rules){0}, &sip, &error)) {
        struct peer peer = {&port, {address_of_ipv4((uint8_t[]){192, 0, 2, 1}), 5060}};
        peer_read_via(&peer, &envelope);
        CHECK(peer.listening_port != 0);
        struct buffer out = {0};
        sip_response_begin(&out, &envelope, &peer.source, (struct sip_status){302, "Moved"}, "tag");
        addresses_add_contact(&out, &envelope, &peer,
                              message.len & 1 ? CONTACT_SENDER : CONTACT_REQUEST_URI,
                              message.len & 2 ? "a;b" : NULL);
        addresses_add_caller(&out, &envelope, &sip, OURS,
                             view_of(message.len & 4 ? "\"Acme\"" : ""));
        sip_response_end(&out);
        check_shape(&out);
        check_verstats(&out);
        buffer_free(&out);
    }
    sip_request_free(&sip);
    sip_envelope_free(&envelope);
}

/* The length of the first message; 0 if there is no whole one. */
static size_t frame(struct view stream)
{
    struct sip_framer at_once = {0};
    struct sip_framer in_pieces = {0};
    enum sip_framing whole = sip_frame(&at_once, stream);
    enum sip_framing cut = SIP_PARTIAL;
    for (size_t len = 0; cut == SIP_PARTIAL && len <= stream.len; len++) {
        cut = sip_frame(&in_pieces, (struct view){stream.ptr, len});
    }
    CHECK(whole == cut && at_once.head_len == in_pieces.head_len);
    size_t len = whole == SIP_WHOLE ? at_once.head_len + at_once.body_len : 0;
    CHECK(len <= stream.len && at_once.body_len == in_pieces.body_len);
    return len;
}

void fuzz(struct view input)
{
    answer(input);
    for (size_t len = frame(input); len > 0; len = frame(input)) {
        answer((struct view){input.ptr, len});
        input = view_skip(input, len);
    }
}
