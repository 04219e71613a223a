/* From an address in a SIP request to a party. */
#include "sip_parsing.h"
#include "stirvault/field.h"

#include <string.h>

const char *sip_terminated(struct parsing *parsing, struct view text)
{
    const char *copy = su_sprintf(&parsing->home, "%.*s", VIEW_ARG(text));
    return copy ? copy : "";
}

/* Sofia-SIP rewrites a URI as it reads it: "tel:1/2" becomes 12, and "%3B" a real semicolon. So the
 * party comes from the text as written, and a number must be the same to both readers. */
bool sip_read_party(struct parsing *parsing, struct view written, const url_t *url,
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

/* Null unless every parser would find the same URI and parameters. */
static const sip_from_t *parse_address(struct parsing *parsing, struct view value)
{
    const sip_from_t *address = sip_from_make(&parsing->home, sip_terminated(parsing, value));
    field_take(&value, ';', NULL);
    return address && !address->a_comment && has_plain_parameters(value) ? address : NULL;
}

bool sip_has_tag(struct parsing *parsing, struct view value)
{
    return field_parameter(value, "tag").len > 0 && parse_address(parsing, value);
}

bool sip_read_address(struct parsing *parsing, struct view value, struct party *party)
{
    const sip_from_t *address = parse_address(parsing, value);
    if (!address) {
        return FAIL(parsing->error, "it is malformed");
    }
    struct view uri = field_take(&value, ';', NULL);
    const char *bracket = uri.len > 0 ? memrchr(uri.ptr, '<', uri.len) : NULL;
    if (bracket) {
        uri = view_skip(uri, (size_t)(bracket - uri.ptr));
        field_unwrap(&uri, '<', '>');
    }
    return sip_read_party(parsing, uri, address->a_url, party);
}
