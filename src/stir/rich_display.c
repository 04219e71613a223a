/* Rich call data as the Call-Info header fields of RFC 9796. */
#include "rich.h"

#include "stirvault/encoding.h"
#include "stirvault/sip_display.h"

#define OPENING "Call-Info: <"
#define NO_URI OPENING "data:>;purpose=jcard"
#define VERIFIED ";verified=\"true\""

/* Takes the text over. It goes into that part of the display whole, or not at all. */
static void add_if_it_fits(struct display *display, struct buffer *part, struct buffer *text)
{
    if (!text->failed && display->name.len + display->lines.len + text->len <= DISPLAY_BYTES_MAX) {
        buffer_add(part, buffer_view(text));
    }
    buffer_free(text);
}

static void end_line(struct display *display, struct buffer *line)
{
    buffer_add_text(line, "\r\n");
    add_if_it_fits(display, &display->lines, line);
}

static void add_name(struct display *display, struct view name, bool is_the_only_one)
{
    struct buffer text = {0};
    sip_add_quoted(&text, name);
    add_if_it_fits(display, &display->name, &text);
    if (is_the_only_one) {
        buffer_add_text(&text, NO_URI VERIFIED);
        end_line(display, &text);
    }
}

/* A ";" is escaped for the sake of readers that split a field before they look for brackets. */
static void add_link(struct display *display, struct view url, const char *purpose,
                     struct view digest)
{
    struct buffer line = {0};
    buffer_add_text(&line, OPENING);
    while (url.ptr) {
        buffer_add(&line, view_split(&url, ';'));
        buffer_add_text(&line, url.ptr ? "%3B" : "");
    }
    buffer_printf(&line, ">;purpose=%s" VERIFIED ";integrity=\"%.*s\"", purpose, VIEW_ARG(digest));
    end_line(display, &line);
}

static void add_icon(struct display *display, struct view uri, struct view digest)
{
    enum rich_link link = rich_link_of(uri);
    if (link == LINK_HTTPS) {
        add_link(display, uri, "icon", digest);
    } else if (link == LINK_DATA) {
        struct buffer line = {0};
        buffer_printf(&line, OPENING "%.*s>;purpose=icon" VERIFIED, VIEW_ARG(uri));
        end_line(display, &line);
    }
}

/* By section 7, `verified` beside the null URI vouches for the display name as well. */
static void add_reason(struct display *display, struct view reason, bool may_vouch_for_name)
{
    struct buffer line = {0};
    buffer_add_text(&line, NO_URI ";call-reason=");
    sip_add_quoted(&line, reason);
    buffer_add_text(&line, may_vouch_for_name ? VERIFIED : "");
    end_line(display, &line);
}

static void add_inline_card(struct display *display, const json_t *card)
{
    struct buffer json = {0};
    json_write(&json, card);
    struct buffer line = {.failed = json.failed};
    buffer_add_text(&line, OPENING "data:application/json;base64,");
    base64_encode(&line, buffer_view(&json));
    buffer_add_text(&line, ">;purpose=jcard" VERIFIED);
    end_line(display, &line);
    buffer_free(&json);
}

/* In the order of their worth, since the last may not fit. */
void rich_display(const struct claims *claims, const struct sip_request *request,
                  struct display *display)
{
    const json_t *rcd = json_object_get(claims->own, "rcd");
    const json_t *rcdi = json_object_get(claims->own, "rcdi");
    struct view name = json_member(rcd, "nam");
    struct view reason = json_member(claims->own, "crn");
    bool is_the_only_name = !sip_shows_other_name(request, name);
    if (name.len > 0) {
        add_name(display, name, is_the_only_name);
    }
    add_icon(display, json_member(rcd, "icn"), json_member(rcdi, "/icn"));
    if (reason.len > 0) {
        add_reason(display, reason, is_the_only_name);
    }
    if (json_object_get(rcd, "jcd")) {
        add_inline_card(display, json_object_get(rcd, "jcd"));
    } else if (rich_link_of(json_member(rcd, "jcl")) == LINK_HTTPS) {
        add_link(display, json_member(rcd, "jcl"), "jcard", json_member(rcdi, "/jcl"));
    }
}
