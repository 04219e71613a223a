#include "record.h"

#include "stirvault/audit_reader.h"
#include "stirvault/clock.h"
#include "stirvault/encoding.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define HASH_MEMBER ",\"hash\":\""
#define HASH_LEN (AUDIT_HASH_SIZE - 1)

static bool hash_of(struct view bytes, char hash[AUDIT_HASH_SIZE])
{
    struct digest digest = {{0}};
    bool ok = digest_compute(bytes, &digest);
    hex_write(hash, digest_view(&digest));
    return ok;
}

void record_write(struct buffer *out, struct audit_head *head, const char *event,
                  struct view members)
{
    snprintf(head->time, sizeof head->time, "%.24s", clock_format_now().text);
    record_write_again(out, head, event, members);
}

void record_write_again(struct buffer *out, struct audit_head *head, const char *event,
                        struct view members)
{
    size_t start = out->len;
    char frame[AUDIT_CHAIN_MAX + 256];
    snprintf(frame, sizeof frame,
             "{\"version\":%d,\"chain\":\"%s\",\"seq\":%" PRId64
             ",\"prev\":\"%s\",\"time\":\"%s\",\"event\":\"%.40s\"",
             AUDIT_VERSION, head->chain, head->seq + 1, head->seq > 0 ? head->hash : RECORD_NO_HASH,
             head->time, event);
    head->seq++;
    buffer_add_text(out, frame);
    buffer_add(out, members);
    out->failed |= !hash_of(view_skip(buffer_view(out), start), head->hash);
    buffer_add_text(out, HASH_MEMBER);
    buffer_add_text(out, head->hash);
    buffer_add_text(out, "\"}\n");
}

/* Takes `before`, and then the text up to `after`. */
static bool take(struct view *rest, const char *before, char after, struct view *value)
{
    if (!view_starts_with(*rest, before)) {
        return false;
    }
    *rest = view_skip(*rest, strlen(before));
    *value = view_split(rest, after);
    return rest->ptr != NULL;
}

bool record_parse(struct view line, struct record *record, struct error *error)
{
    const size_t ending = strlen(HASH_MEMBER) + HASH_LEN + strlen("\"}");
    struct view rest = record->line = line;
    struct view version;
    struct view seq;
    if (!take(&rest, "{\"version\":", ',', &version)) {
        return FAIL(error, "it is not a record");
    }
    if (!view_is(version, "1")) {
        return FAIL(error, "its format version is not one that this release reads");
    }
    bool ok = take(&rest, "\"chain\":\"", '"', &record->chain) &&
              take(&rest, ",\"seq\":", ',', &seq) && view_to_int(seq, &record->seq) &&
              record->seq > 0 && record->seq < INT64_MAX &&
              take(&rest, "\"prev\":\"", '"', &record->prev) &&
              take(&rest, ",\"time\":\"", '"', &record->time) &&
              take(&rest, ",\"event\":\"", '"', &record->event) && rest.len >= ending;
    if (ok) {
        record->hashed = (struct view){line.ptr, line.len - ending};
        rest = view_skip(line, record->hashed.len);
        ok = take(&rest, HASH_MEMBER, '"', &record->hash) && view_is(rest, "}");
    }
    return ok || FAIL(error, "it is not a record");
}

bool record_check_hash(const struct record *record, struct error *error)
{
    char hash[AUDIT_HASH_SIZE];
    return (hash_of(record->hashed, hash) && view_is(record->hash, hash)) ||
           FAIL(error, "it does not match its own hash");
}

bool record_is_sound(struct view line)
{
    struct record record;
    struct error ignored;
    return record_parse(line, &record, &ignored) && record_check_hash(&record, &ignored);
}

static bool copy_text(char *to, size_t size, struct view from)
{
    snprintf(to, size, "%.*s", VIEW_ARG(from));
    return from.len > 0 && from.len < size && view_is_printable(from) && !view_contains(from, ' ');
}

static bool fill_head(struct audit_head *head, struct view chain, struct view time,
                      struct view hash)
{
    return copy_text(head->chain, sizeof head->chain, chain) &&
           copy_text(head->time, sizeof head->time, time) &&
           copy_text(head->hash, sizeof head->hash, hash) && head->seq > 0;
}

bool record_to_head(const struct record *record, struct audit_head *head)
{
    head->seq = record->seq;
    return fill_head(head, record->chain, record->time, record->hash);
}

bool audit_check_line(struct view line, struct audit_head *head, struct view *event)
{
    struct record record;
    struct error ignored;
    if (!record_parse(line, &record, &ignored) || !record_check_hash(&record, &ignored)) {
        return false;
    }
    *event = record.event;
    return record_to_head(&record, head);
}

json_t *audit_head_to_json(const struct audit_head *head)
{
    return json_pack("{sssIssss}", "chain", head->chain, "seq", (json_int_t)head->seq, "time",
                     head->time, "hash", head->hash);
}

bool audit_head_from_json(const json_t *object, struct audit_head *head)
{
    head->seq = json_number_member(object, "seq");
    return fill_head(head, json_member(object, "chain"), json_member(object, "time"),
                     json_member(object, "hash"));
}

/* Inside a string every quote has a backslash before it, so "NAME": can only be a key. */
struct view audit_member(struct view record, const char *name)
{
    char key[48];
    size_t key_len = strnlen(name, sizeof key - 3);
    key[0] = '"';
    memcpy(key + 1, name, key_len);
    key[++key_len] = '"';
    key[++key_len] = ':';
    const char *found = record.len > 0 ? memmem(record.ptr, record.len, key, ++key_len) : NULL;
    if (!found) {
        return (struct view){0};
    }
    struct view value = view_skip(record, (size_t)(found - record.ptr) + key_len);
    bool is_text = view_starts_with(value, "\"");
    value = view_skip(value, is_text);
    size_t len = 0;
    while (len < value.len &&
           (is_text ? value.ptr[len] != '"'
                    : value.ptr[len] != '}' && (value.ptr[len] != ',' || value.ptr[0] == '{'))) {
        len += is_text && value.ptr[len] == '\\' ? 2 : 1;
    }
    return (struct view){value.ptr, len < value.len ? len : value.len};
}
