/* The form of rich call data: RFC 9795 sections 5 to 7, and RFC 7095 for a jCard. */
#include "rich.h"

#include "stirvault/text.h"
#include "stirvault/uri.h"

#include <stdio.h>

#define POINTER_LEN_MAX 128
#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
/* A property is [name, parameters, type, value, ...]. */
#define FIRST_VALUE 3

enum rich_link rich_link_of(struct view uri)
{
    static const char *const ADDRESSES[] = {"tel", "geo", "mailto", "sip", "sips", "urn"};
    struct uri parts;
    if (!uri_parse(uri, &parts)) {
        return LINK_REFUSED;
    }
    if (view_is_nocase(parts.scheme, "data")) {
        return LINK_DATA;
    }
    if (uri.len > RICH_URL_MAX) {
        return LINK_REFUSED;
    }
    for (size_t i = 0; i < ARRAY_LEN(ADDRESSES); i++) {
        if (view_is_nocase(parts.scheme, ADDRESSES[i])) {
            return LINK_ADDRESS;
        }
    }
    bool is_https = view_is_nocase(parts.scheme, "https") && parts.host.ptr && !parts.userinfo.ptr;
    return is_https                              ? LINK_HTTPS
           : view_is_nocase(parts.scheme, "cid") ? LINK_BODY_PART
                                                 : LINK_REFUSED;
}

static bool check_text(const json_t *value, const char *name, struct error *error)
{
    struct view text = json_view(value);
    if (!text.ptr || text.len > RICH_TEXT_MAX) {
        return FAIL(error, "'%s' must be a string of at most %d bytes", name, RICH_TEXT_MAX);
    }
    return text_is_plain(text) ||
           FAIL(error, "'%s' has a control character or a bidirectional override", name);
}

static bool is_number(struct view text)
{
    text = view_skip(text, view_starts_with(text, "+"));
    return text.len > 0 && text.len <= NUMBER_LEN_MAX && view_only(text, "0123456789*#");
}

/* A data: URI goes into a header as it is, so it may have only the one ";" and the one ",". */
static bool is_icon(struct view uri)
{
    if (!view_starts_with(uri, "data:image/")) {
        return rich_link_of(uri) == LINK_HTTPS;
    }
    struct view rest = view_skip(uri, sizeof "data:image/" - 1);
    return view_only(view_split(&rest, ';'), ALPHANUMERIC "+-.") &&
           view_is(view_split(&rest, ','), "base64") && rest.len > 0 &&
           view_only(rest, ALPHANUMERIC "+/=");
}

static bool holds_uris(const json_t *property)
{
    return view_is_nocase(json_view(json_array_get(property, 2)), "uri");
}

static bool check_property(const json_t *property, struct error *error)
{
    if (json_array_size(property) <= FIRST_VALUE || !json_is_string(json_array_get(property, 0)) ||
        !json_is_object(json_array_get(property, 1)) ||
        !json_is_string(json_array_get(property, 2))) {
        return FAIL(error, "a property of the jCard is not [name, parameters, type, value]");
    }
    for (size_t i = FIRST_VALUE; holds_uris(property) && i < json_array_size(property); i++) {
        if (rich_link_of(json_view(json_array_get(property, i))) == LINK_REFUSED) {
            return FAIL(error, "a URI in the jCard is malformed, or of a scheme such as http");
        }
    }
    return true;
}

bool rich_check_card(const json_t *card, struct error *error)
{
    const json_t *properties = json_array_get(card, 1);
    if (json_array_size(card) != 2 || !view_is(json_view(json_array_get(card, 0)), "vcard") ||
        !json_is_array(properties)) {
        return FAIL(error, "the jCard is not [\"vcard\", [...]]");
    }
    for (size_t i = 0; i < json_array_size(properties); i++) {
        if (!check_property(json_array_get(properties, i), error)) {
            return false;
        }
    }
    /* JSON escapes the line breaks that an address may have. */
    struct buffer text = {0};
    json_write(&text, card);
    bool is_plain = !text.failed && text_is_plain(buffer_view(&text));
    buffer_free(&text);
    return is_plain || FAIL(error, "the jCard has a control character or a bidirectional override");
}

static bool check_rcd(const json_t *rcd, struct error *error)
{
    const json_t *apn = json_object_get(rcd, "apn");
    const json_t *icn = json_object_get(rcd, "icn");
    const json_t *jcd = json_object_get(rcd, "jcd");
    const json_t *jcl = json_object_get(rcd, "jcl");
    enum rich_link card = rich_link_of(json_view(jcl));
    return (json_is_object(rcd) || FAIL(error, "'rcd' must be an object")) &&
           check_text(json_object_get(rcd, "nam"), "nam", error) &&
           (!apn || is_number(json_view(apn)) || FAIL(error, "'apn' must be a telephone number")) &&
           (!icn || is_icon(json_view(icn)) ||
            FAIL(error, "'icn' must be an https URL of at most %d bytes, or an image in base64",
                 RICH_URL_MAX)) &&
           (!jcl || card == LINK_HTTPS || card == LINK_BODY_PART ||
            FAIL(error, "'jcl' must be an https URL of at most %d bytes", RICH_URL_MAX)) &&
           (!jcd || !jcl || FAIL(error, "'jcd' and 'jcl' exclude each other")) &&
           (!jcd || rich_check_card(jcd, error));
}

/* One string is the older form, a digest of all of `rcd`. */
static bool check_rcdi(json_t *rcdi, struct error *error)
{
    bool ok = json_is_string(rcdi) ||
              (json_is_object(rcdi) && json_object_size(rcdi) <= RICH_DIGESTS_MAX);
    for (void *at = json_object_iter(rcdi); ok && at; at = json_object_iter_next(rcdi, at)) {
        struct view pointer = view_of(json_object_iter_key(at));
        ok = (pointer.len == 0 || pointer.ptr[0] == '/') && pointer.len <= POINTER_LEN_MAX &&
             text_is_plain(pointer) && json_is_string(json_object_iter_value(at));
    }
    return ok ||
           FAIL(error, "'rcdi' must map at most %d JSON pointers to digests", RICH_DIGESTS_MAX);
}

bool rich_check_form(const json_t *claims, struct error *error)
{
    const json_t *rcd = json_object_get(claims, "rcd");
    json_t *rcdi = json_object_get(claims, "rcdi");
    const json_t *crn = json_object_get(claims, "crn");
    const json_t *iss = json_object_get(claims, "iss");
    return (!rcd || check_rcd(rcd, error)) &&
           (!rcdi || rcd || FAIL(error, "there is 'rcdi' and no 'rcd'")) &&
           (!rcdi || check_rcdi(rcdi, error)) && (!crn || check_text(crn, "crn", error)) &&
           (!iss || check_text(iss, "iss", error));
}

static bool add_links(json_t *links, const json_t *rcd, const char *name)
{
    json_t *value = json_object_get(rcd, name);
    char pointer[POINTER_LEN_MAX];
    snprintf(pointer, sizeof pointer, "/%s", name);
    bool ok = !json_is_string(value) || json_object_set(links, pointer, value) == 0;
    const json_t *properties = json_array_get(value, 1);
    for (size_t i = 0; i < json_array_size(properties); i++) {
        const json_t *property = json_array_get(properties, i);
        for (size_t j = FIRST_VALUE; holds_uris(property) && j < json_array_size(property); j++) {
            snprintf(pointer, sizeof pointer, "/%s/1/%zu/%zu", name, i, j);
            ok &= json_object_set(links, pointer, json_array_get(property, j)) == 0;
        }
    }
    return ok;
}

json_t *rich_find_links(const json_t *rcd)
{
    json_t *links = json_object();
    return json_keep_if(add_links(links, rcd, "icn") && add_links(links, rcd, "jcd") &&
                            add_links(links, rcd, "jcl"),
                        links);
}
