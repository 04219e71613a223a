/* The trunk group that a SIP request came in on. */
#include "stirvault/sip.h"

#include "sip_body.h"
#include "stirvault/field.h"

#include <string.h>

static void note(struct buffer *trunk, struct view name)
{
    if (name.len > 0 &&
        (name.len != trunk->len || strncasecmp(name.ptr, trunk->data, name.len) != 0)) {
        buffer_add_text(trunk, trunk->len > 0 ? "," : "");
        buffer_add(trunk, name);
    }
}

static void search_parameters(struct view parameters, bool takes_tgrp, struct buffer *trunk)
{
    while (parameters.ptr) {
        struct view value = field_take(&parameters, ';', NULL);
        struct view name = view_trim(view_split(&value, '='));
        if (view_is_nocase(name, "otg") || (takes_tgrp && view_is_nocase(name, "tgrp"))) {
            note(trunk, view_trim(value));
        }
    }
}

/* Both the user part and the host may have parameters. */
static void search_uri(struct view uri, bool takes_tgrp, struct buffer *trunk)
{
    for (uri = view_split(&uri, '?'); uri.ptr;) {
        struct view part = view_split(&uri, '@');
        view_split(&part, ';');
        search_parameters(part, takes_tgrp, trunk);
    }
}

/* A display name is the caller's own text, and is passed over. */
static void search_addresses(struct view addresses, struct buffer *trunk)
{
    while (addresses.ptr) {
        struct view parameters = field_take(&addresses, ',', NULL);
        struct view whole = parameters;
        struct view uri = field_take(&parameters, ';', NULL);
        const char *bracket = uri.len > 0 ? memrchr(uri.ptr, '<', uri.len) : NULL;
        uri = bracket ? view_skip(uri, (size_t)(bracket - uri.ptr)) : uri;
        if (field_unwrap(&uri, '<', '>')) {
            search_uri(uri, true, trunk);
            search_parameters(parameters, true, trunk);
        } else if (!view_contains(whole, '"')) {
            search_uri(whole, true, trunk);
        }
    }
}

void sip_find_trunk(struct view message, struct buffer *trunk)
{
    static const char *const FIELDS[] = {"From", "f", "Contact", "m", "P-Asserted-Identity"};
    struct buffer head = {0};
    struct error ignored; /* it puts the caller in doubt, once the call is read */
    message = sip_skip_empty_lines(message);
    sip_take_head(&message, &head, &ignored);
    struct view lines = buffer_view(&head);
    struct view first = view_split(&lines, '\n');
    view_split(&first, ' ');
    /* A tgrp there is the trunk that the call is to leave by (RFC 4904 section 6). */
    search_uri(view_split(&first, ' '), false, trunk);
    while (lines.len > 0) {
        struct view value = view_split(&lines, '\n');
        struct view name = view_trim(view_split(&value, ':'));
        for (size_t i = 0; i < ARRAY_LEN(FIELDS); i++) {
            if (view_is_nocase(name, FIELDS[i])) {
                search_addresses(value, trunk);
            }
        }
    }
    trunk->failed |= head.failed;
    buffer_free(&head);
}
