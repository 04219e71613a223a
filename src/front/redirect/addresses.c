#include "addresses.h"

#include "stirvault/field.h"
#include "stirvault/sip_display.h"

#include <ctype.h>
#include <string.h>

/* RFC 3261 section 25.1, beside letters and digits; and "#", which telephones send unescaped. */
#define IN_URI "-_.!~*'()%;/:@&=+$,[]#"
#define IN_URI_HEADER "-_.!~*'()"

static void add_escaped(struct buffer *out, struct view text, const char *allowed)
{
    size_t plain = 0;
    for (size_t i = 0; i < text.len; i++) {
        unsigned char byte = (unsigned char)text.ptr[i];
        if (!isalnum(byte) && (!byte || !strchr(allowed, byte))) {
            buffer_add(out, (struct view){text.ptr + plain, i - plain});
            buffer_printf(out, "%%%02X", byte);
            plain = i + 1;
        }
    }
    buffer_add(out, view_skip(text, plain));
}

/* A switch would make header fields of whatever follows a "?". */
static void add_uri(struct buffer *out, struct view uri)
{
    struct buffer escaped = {0};
    add_escaped(&escaped, view_split(&uri, '?'), IN_URI);
    sip_add_without_verstat(out, buffer_view(&escaped));
    out->failed |= escaped.failed;
    buffer_free(&escaped);
}

static void add_at_sender(struct buffer *out, struct view user, const struct peer *peer)
{
    struct endpoint sender = {peer->source.address, peer->listening_port};
    buffer_add_text(out, "sip:");
    add_uri(out, user);
    buffer_add_text(out, user.len > 0 ? "@" : "");
    buffer_add_text(out, endpoint_format(&sender).text);
    if (peer->connection.stream) {
        buffer_add_text(out, peer->port->settings.tls ? ";transport=tls" : ";transport=tcp");
    }
}

bool addresses_add_contact(struct buffer *out, const struct sip_envelope *request,
                           const struct peer *peer, enum redirect_contact form,
                           const char *identity)
{
    struct view rest = request->uri;
    struct view scheme = view_split(&rest, ':');
    bool is_sip = view_is_nocase(scheme, "sip") || view_is_nocase(scheme, "sips");
    bool is_tel = view_is_nocase(scheme, "tel");
    struct view user = view_split(&rest, '@');
    buffer_add_text(out, "Contact: <");
    if (is_tel ? form == CONTACT_SENDER || identity : is_sip && form == CONTACT_SENDER) {
        add_at_sender(out, is_tel || rest.ptr ? user : view_of(""), peer);
        bool is_phone = is_tel || (rest.ptr && memmem(rest.ptr, rest.len, ";user=phone", 11));
        buffer_add_text(out, is_phone ? ";user=phone" : "");
    } else {
        add_uri(out, request->uri);
    }
    bool holds_identity = identity && (is_sip || is_tel);
    if (holds_identity) {
        buffer_add_text(out, "?Identity=");
        add_escaped(out, view_of(identity), IN_URI_HEADER);
    }
    buffer_add_text(out, ">\r\n");
    return holds_identity;
}

/* With an absent URI if no value names that caller. */
static struct sip_address find_caller(const struct sip_envelope *request,
                                      const struct sip_request *sip)
{
    bool is_from = strcmp(sip->caller_field, "From") == 0;
    struct view lines = request->lines;
    struct view values = {0};
    while (values.ptr || lines.len > 0) {
        values =
            values.ptr ? values : sip_take_field(&lines, sip->caller_field, is_from ? "f" : NULL);
        struct sip_address each = sip_split_address(field_take(&values, ',', NULL), is_from);
        struct party party;
        struct error ignored;
        if (party_from_uri(each.uri, sip->call.plan, &party, &ignored) &&
            party_equal(&party, &sip->call.from)) {
            return each;
        }
    }
    return (struct sip_address){0};
}

/* Only one that no reader could take for more than a name. */
static void add_name(struct buffer *out, struct view name)
{
    field_unwrap(&name, '"', '"');
    bool is_plain = name.len > 0;
    for (size_t i = 0; i < name.len; i++) {
        is_plain &= (unsigned char)name.ptr[i] >= ' ' && !strchr("\"\\<>;=%\x7F", name.ptr[i]);
    }
    if (is_plain) {
        buffer_printf(out, "\"%.*s\" ", VIEW_ARG(name));
    }
}

void addresses_add_caller(struct buffer *out, const struct sip_envelope *request,
                          const struct sip_request *sip, const char *verstat, struct view name)
{
    struct sip_address caller = find_caller(request, sip);
    if (sip->call.doubts[CALL_CALLER] || !caller.uri.ptr) {
        return;
    }
    /* A number's verstat is a parameter of the number, and so stands in the user part. */
    struct view host = view_split(&caller.uri, '?');
    struct view front = view_split(&host, party_is_number(&sip->call.from) ? '@' : '?');
    buffer_add_text(out, "P-Asserted-Identity: ");
    if (name.len > 0) {
        buffer_printf(out, "%.*s ", VIEW_ARG(name));
    } else {
        add_name(out, caller.name);
    }
    buffer_add_text(out, "<");
    add_uri(out, front);
    buffer_add_text(out, ";verstat=");
    buffer_add_text(out, verstat);
    if (host.ptr) {
        buffer_add_text(out, "@");
        add_uri(out, host);
    }
    buffer_add_text(out, ">\r\n");
}
