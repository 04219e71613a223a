#include "sip_body.h"

#include "claims.h"
#include "stirvault/field.h"

#include <ctype.h>
#include <string.h>

#define PARTS_MAX 64

static struct view take_line(struct view *text)
{
    struct view line = view_split(text, '\n');
    line.len -= line.len > 0 && line.ptr[line.len - 1] == '\r';
    return line;
}

bool sip_has_crlf(struct view text)
{
    struct view line = view_split(&text, '\n');
    return line.len > 0 && line.ptr[line.len - 1] == '\r';
}

struct view sip_skip_empty_lines(struct view text)
{
    while (view_starts_with(text, "\r\n") || view_starts_with(text, "\n")) {
        view_split(&text, '\n');
    }
    return text;
}

/* Other control characters hide nothing, and are left to whoever reads their field. */
static bool may_end_line(char character)
{
    return character == '\0' || character == '\r' || character == '\v' || character == '\f';
}

bool sip_take_head(struct view *text, struct buffer *head, struct error *error)
{
    bool has_crlf = sip_has_crlf(*text);
    bool ok = true;
    while (text->len > 0) {
        bool is_odd = sip_has_crlf(*text) != has_crlf;
        struct view line = take_line(text);
        /* Parsers differ on whether a lone LF ends a line, and so on which fields there are. */
        if (is_odd && text->len > 0) {
            ok = ok && FAIL(error, "some lines end in CRLF, and some in LF");
        }
        if (line.len == 0) {
            break;
        }
        for (size_t i = 0; i < line.len; i++) {
            if (may_end_line(line.ptr[i])) {
                ok = ok && FAIL(error, "a header field has a control character");
            }
        }
        if (head->len > 0 && (line.ptr[0] == ' ' || line.ptr[0] == '\t')) {
            buffer_truncate(head, head->len - 1);
        }
        buffer_add(head, line);
        buffer_add_text(head, "\n");
    }
    return ok && (!head->failed || FAIL(error, "out of memory"));
}

/* Some parsers of SDP end a line at a lone CR, so a key could hide behind one. */
static bool read_sdp(struct view sdp, json_t **mky, struct error *error)
{
    for (struct view line = {0}; line.ptr || sdp.ptr;) {
        line = line.ptr ? line : take_line(&sdp);
        struct view value = view_trim(view_split(&line, '\r'));
        if (view_is_nocase(view_split(&value, ':'), "a=fingerprint")) {
            value = view_trim(value);
            struct view algorithm = view_split(&value, ' ');
            /* One with no digest names no key. */
            if (view_trim(value).len > 0 && !mky_add(mky, algorithm, view_trim(value), error)) {
                return FAIL_IN(error, "the SDP");
            }
        }
    }
    return true;
}

/* The parts that are still to be read. Nested ones join the end. */
struct parts {
    struct view list[PARTS_MAX];
    size_t count;
};

static bool is_delimiter(struct view line, struct view boundary, bool *is_last)
{
    struct view after = view_trim(view_skip(line, boundary.len + 2));
    *is_last = view_is(after, "--");
    return line.len >= boundary.len + 2 && view_starts_with(line, "--") &&
           memcmp(line.ptr + 2, boundary.ptr, boundary.len) == 0 && (after.len == 0 || *is_last);
}

/* RFC 2046 section 5.1.1. A last part with no closing delimiter still counts. */
static bool split_parts(struct view body, struct view boundary, struct parts *parts,
                        struct error *error)
{
    if (boundary.len == 0) {
        return FAIL(error, "a multipart body has no boundary");
    }
    struct view *open = NULL;
    while (body.ptr) {
        struct view line = take_line(&body);
        bool is_last = false;
        if (!is_delimiter(line, boundary, &is_last)) {
            continue;
        }
        if (open) {
            open->len = (size_t)(line.ptr - open->ptr);
        }
        if (is_last) {
            break;
        }
        if (parts->count == PARTS_MAX) {
            return FAIL(error, "the body has more than the limit of %d parts", PARTS_MAX);
        }
        open = &parts->list[parts->count++];
        *open = body;
    }
    return true;
}

static bool read_body(struct view type, struct view body, struct parts *parts, json_t **mky,
                      struct error *error)
{
    struct view rest = type;
    struct view subtype = field_take(&rest, ';', NULL);
    struct view major = view_trim(view_split(&subtype, '/'));
    if (view_is_nocase(major, "multipart")) {
        return split_parts(body, field_parameter(type, "boundary"), parts, error);
    }
    return !view_is_nocase(major, "application") || !view_is_nocase(view_trim(subtype), "sdp") ||
           read_sdp(body, mky, error);
}

static bool read_part(struct view part, struct parts *parts, json_t **mky, struct error *error)
{
    struct buffer head = {0};
    bool ok = sip_take_head(&part, &head, error) || FAIL_IN(error, "a part of the body");
    for (size_t i = 0; ok && i < head.len; i++) {
        ok = !iscntrl((unsigned char)head.data[i]) || isspace((unsigned char)head.data[i]) ||
             FAIL(error, "a part of the body: a header field has a control character");
    }
    struct view type = {0};
    for (struct view lines = buffer_view(&head); ok && lines.ptr;) {
        struct view value = take_line(&lines);
        struct view name = view_trim(view_split(&value, ':'));
        if (view_is_nocase(name, "Content-Type") || view_is_nocase(name, "c")) {
            ok = !type.ptr || FAIL(error, "a part of the body repeats Content-Type");
            type = value;
        }
    }
    ok = ok && read_body(type, part, parts, mky, error);
    buffer_free(&head);
    return ok;
}

bool sip_find_fingerprints(struct view type, struct view body, json_t **mky, struct error *error)
{
    struct parts parts = {.count = 0};
    bool ok = read_body(type, body, &parts, mky, error);
    for (size_t i = 0; ok && i < parts.count; i++) {
        ok = read_part(parts.list[i], &parts, mky, error);
    }
    return ok;
}
