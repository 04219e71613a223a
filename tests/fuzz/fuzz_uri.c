/* URIs, and the rules for an x5u. Nothing is resolved or contacted.
 * Brief runs: 100000 */
#include "support.h"

#include "stirvault/guard.h"
#include "stirvault/uri.h"

static void add_part(struct buffer *out, const char *before, struct view part, const char *after)
{
    if (part.ptr) {
        buffer_printf(out, "%s%.*s%s", before, VIEW_ARG(part), after);
    }
}

static void check_parts_rejoin(const struct uri *uri, struct view input)
{
    struct buffer joined = {0};
    add_part(&joined, "", uri->scheme, uri->host.ptr ? "://" : ":");
    add_part(&joined, "", uri->userinfo, "@");
    add_part(&joined, "", uri->host, "");
    add_part(&joined, ":", uri->port, "");
    add_part(&joined, "", uri->path, "");
    add_part(&joined, "?", uri->query, "");
    add_part(&joined, "#", uri->fragment, "");
    CHECK(view_equal(buffer_view(&joined), input));
    buffer_free(&joined);
}

static void check_allowed(const struct uri *uri, struct view url)
{
    int64_t port = 443;
    CHECK(view_is_nocase((struct view){url.ptr, sizeof "https://" - 1}, "https://"));
    CHECK(!view_contains(url, '?') && !view_contains(url, '#') && !uri->userinfo.ptr);
    CHECK(uri->host.len > 0 && !view_contains(uri->host, '@'));
    CHECK((uri->port.len == 0 || view_to_int(uri->port, &port)) && (port == 443 || port == 8443));
    CHECK(uri_same_origin(url, url));
}

void fuzz(struct view input)
{
    const struct config_fetch rules = {0};
    struct uri uri;
    struct error error;
    bool allowed = guard_check_url(&rules, input, &error);
    if (!uri_parse(input, &uri)) {
        CHECK(!allowed);
        return;
    }
    CHECK(view_is_printable(input) && !view_contains(input, ' ') && !view_contains(input, '\\'));
    check_parts_rejoin(&uri, input);
    if (allowed) {
        check_allowed(&uri, input);
        CHECK(!guard_allows_host(&rules, uri.host) || !view_starts_with(uri.host, "[::1]"));
    }
}
