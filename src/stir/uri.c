#include "stirvault/uri.h"
#include "stirvault/address.h"

#include <ctype.h>
#include <strings.h>

#define X5U_LEN_MAX 1024
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define DIGITS "0123456789"

static bool has_only_uri_characters(struct view text)
{
    for (size_t i = 0; i < text.len; i++) {
        unsigned char character = (unsigned char)text.ptr[i];
        if (character == '%') {
            if (text.len - i < 3 || !isxdigit((unsigned char)text.ptr[i + 1]) ||
                !isxdigit((unsigned char)text.ptr[i + 2])) {
                return false;
            }
        } else if (!isalnum(character) &&
                   !view_contains(view_of("-._~:/?#[]@!$&'()*+,;="), text.ptr[i])) {
            return false;
        }
    }
    return true;
}

static bool parse_authority(struct view authority, struct uri *uri)
{
    if (view_contains(authority, '@')) {
        uri->userinfo = view_split(&authority, '@');
    }
    if (view_starts_with(authority, "[")) {
        struct view literal = view_split(&authority, ']');
        struct address address;
        if (!authority.ptr || !view_contains(literal, ':') ||
            !address_parse(view_skip(literal, 1), &address) ||
            view_split(&authority, ':').len > 0) {
            return false;
        }
        uri->host = (struct view){literal.ptr, literal.len + 1};
    } else {
        uri->host = view_split(&authority, ':');
        if (view_contains(uri->host, '@') || view_contains(uri->host, '[') ||
            view_contains(uri->host, ']')) {
            return false;
        }
    }
    uri->port = authority;
    return uri->host.len > 0 && view_only(uri->port, DIGITS);
}

bool uri_parse(struct view text, struct uri *uri)
{
    *uri = (struct uri){0};
    if (!has_only_uri_characters(text)) {
        return false;
    }
    uri->fragment = text;
    uri->query = view_split(&uri->fragment, '#');
    struct view rest = view_split(&uri->query, '?');
    uri->scheme = view_split(&rest, ':');
    if (rest.len == 0 || uri->scheme.len == 0 || !isalpha((unsigned char)uri->scheme.ptr[0]) ||
        !view_only(uri->scheme, LETTERS DIGITS "+-.")) {
        return false;
    }
    if (!view_starts_with(rest, "//")) {
        uri->path = rest;
        return true;
    }
    rest = view_skip(rest, 2);
    struct view after = rest;
    struct view authority = view_split(&after, '/');
    uri->path = view_skip(rest, authority.len);
    return parse_authority(authority, uri);
}

static bool read_origin(struct view text, struct view *host, int64_t *port)
{
    struct uri uri;
    bool ok = uri_parse(text, &uri) && view_is_nocase(uri.scheme, "https") && uri.host.ptr &&
              !uri.userinfo.ptr;
    *host = uri.host;
    *port = 443;
    return ok && (uri.port.len == 0 || view_to_int(uri.port, port));
}

bool uri_same_origin(struct view a, struct view b)
{
    struct view hosts[2];
    int64_t ports[2];
    return read_origin(a, &hosts[0], &ports[0]) && read_origin(b, &hosts[1], &ports[1]) &&
           ports[0] == ports[1] && hosts[0].len == hosts[1].len &&
           strncasecmp(hosts[0].ptr, hosts[1].ptr, hosts[0].len) == 0;
}

bool x5u_check(const char *text, struct error *error)
{
    struct uri uri;
    if (!uri_parse(view_of(text), &uri) || !view_is(uri.scheme, "https") || !uri.host.ptr ||
        view_of(text).len > X5U_LEN_MAX) {
        return FAIL(error, "must be an https URL of at most %d characters", X5U_LEN_MAX);
    }
    return !(uri.userinfo.ptr || uri.query.ptr || uri.fragment.ptr) ||
           FAIL(error, "verifiers refuse a URL with a user, a query or a fragment");
}

struct view uri_path_of_target(struct view target)
{
    struct view rest = target;
    struct view scheme = view_split(&rest, ':');
    if (!(view_is_nocase(scheme, "http") || view_is_nocase(scheme, "https")) ||
        !view_starts_with(rest, "//")) {
        return target;
    }
    rest = view_skip(rest, 2);
    return view_skip(rest, view_split(&(struct view){rest.ptr, rest.len}, '/').len);
}
