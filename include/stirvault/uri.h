/* The generic URI syntax of RFC 3986. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

/* Views into the parsed text. A part that is not there is absent; an empty one, as after a bare
 * "?", is present. `host` keeps the brackets of an IPv6 literal. */
struct uri {
    struct view scheme;
    struct view userinfo;
    struct view host;
    struct view port;
    struct view path;
    struct view query;
    struct view fragment;
};

/* False unless `text` is a URI with a scheme, made only of the characters that RFC 3986 allows. */
bool uri_parse(struct view text, struct uri *uri);

/* Whether both are https URLs with the same host and port. */
bool uri_same_origin(struct view a, struct view b);

/* Whether verifiers will take it as an x5u, whatever its port and address. */
bool x5u_check(const char *text, struct error *error);

/* The end of an HTTP request's target from its path on, be it in origin form or in absolute form
 * (RFC 9112 section 3.2.2). */
struct view uri_path_of_target(struct view target);
