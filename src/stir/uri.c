#include "stirvault/uri.h"

#include <ctype.h>
#include <string.h>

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
        if (!authority.ptr || !view_only(view_skip(literal, 1), DIGITS "abcdefABCDEF:.") ||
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
