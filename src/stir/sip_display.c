#include "stirvault/sip_display.h"

#include "stirvault/field.h"
#include "stirvault/sip_envelope.h"

#include <string.h>

struct sip_address sip_split_address(struct view value, bool is_from)
{
    struct view whole = value;
    struct view address = field_take(&value, ';', NULL);
    const char *bracket = address.len > 0 ? memrchr(address.ptr, '<', address.len) : NULL;
    if (!bracket) {
        return (struct sip_address){.uri = is_from ? address : whole};
    }
    size_t at = (size_t)(bracket - address.ptr);
    struct sip_address parts = {view_trim((struct view){address.ptr, at}), view_skip(address, at)};
    field_unwrap(&parts.uri, '<', '>');
    return parts;
}

/* Whether any value of any field of that name passes the test. */
static bool has_value(const struct sip_request *request, const char *name,
                      bool (*test)(struct view value, const void *context), const void *context)
{
    const char *short_name = strcmp(name, "From") == 0 ? "f" : NULL;
    struct view lines = buffer_view(&request->head);
    while (lines.len > 0) {
        for (struct view values = sip_take_field(&lines, name, short_name); values.ptr;) {
            if (test(field_take(&values, ',', NULL), context)) {
                return true;
            }
        }
    }
    return false;
}

/* RFC 3323 and RFC 3325. Any word counts but those known to leave the caller's identity alone. */
static bool hides_identity(struct view words, const void *context)
{
    (void)context;
    bool hides = false;
    while (words.ptr) {
        struct view word = view_trim(view_split(&words, ';'));
        hides |= word.len > 0 && !view_is_nocase(word, "none") &&
                 !view_is_nocase(word, "session") && !view_is_nocase(word, "history") &&
                 !view_is_nocase(word, "critical");
    }
    return hides;
}

static bool hides_party(struct view value, const void *context)
{
    (void)context;
    struct view privacy = field_parameter(value, "privacy");
    return privacy.ptr && !view_is_nocase(privacy, "off");
}

static bool is_anonymous(struct view value, const void *plan)
{
    struct sip_address from = sip_split_address(value, true);
    struct party party;
    struct error ignored;
    field_unwrap(&from.name, '"', '"');
    return view_is_nocase(from.name, "Anonymous") ||
           !party_from_uri(from.uri, plan, &party, &ignored) || party_is_anonymous(&party);
}

bool sip_asks_for_privacy(const struct sip_request *request)
{
    return has_value(request, "Privacy", hides_identity, NULL) ||
           has_value(request, "Remote-Party-ID", hides_party, NULL) ||
           has_value(request, "From", is_anonymous, request->call.plan);
}

static bool is_quotation_of(struct view quoted, struct view text)
{
    size_t matched = 0;
    for (size_t i = 0; i < quoted.len; i++) {
        bool is_escape = quoted.ptr[i] == '\\';
        i += is_escape;
        if (i == quoted.len || matched == text.len || quoted.ptr[i] != text.ptr[matched++] ||
            (quoted.ptr[i] == '"' && !is_escape)) {
            return false;
        }
    }
    return matched == text.len;
}

/* In what is no address, a lenient reader might find any name. */
static bool has_other_name(struct view value, const void *context)
{
    const struct view *expected = context;
    struct sip_address address = sip_split_address(value, true);
    struct view name = address.name;
    if (view_contains(address.uri, '"') || view_contains(address.uri, ' ')) {
        return true;
    }
    bool is_quoted = field_unwrap(&name, '"', '"');
    return name.len > 0 &&
           !(is_quoted ? is_quotation_of(name, *expected) : view_equal(name, *expected));
}

bool sip_shows_other_name(const struct sip_request *request, struct view name)
{
    /* Handsets differ in which they show. verstat.cfg has the same list. */
    static const char *const FIELDS[] = {"From", "P-Asserted-Identity", "P-Preferred-Identity",
                                         "Remote-Party-ID"};
    bool shows = false;
    for (size_t i = 0; !shows && i < ARRAY_LEN(FIELDS); i++) {
        shows = has_value(request, FIELDS[i], has_other_name, &name);
    }
    return shows;
}

void sip_add_quoted(struct buffer *out, struct view text)
{
    buffer_add_text(out, "\"");
    for (size_t i = 0; i < text.len; i++) {
        buffer_add_text(out, text.ptr[i] == '"' || text.ptr[i] == '\\' ? "\\" : "");
        buffer_add(out, (struct view){text.ptr + i, 1});
    }
    buffer_add_text(out, "\"");
}
