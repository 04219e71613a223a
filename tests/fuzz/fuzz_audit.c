/* A line of the audit log: what is read from it lies within it, heads survive JSON, and whatever a
 * client puts in a record comes back as one line, in which it can pass for no other member. */
#include "support.h"

#include "audit/record.h"
#include "stirvault/audit_reader.h"

static void read_line(struct view line)
{
    static const char *const NAMES[] = {"orig", "dest", "origid", "iat", "before", "hash"};
    for (size_t i = 0; i < ARRAY_LEN(NAMES); i++) {
        struct view value = audit_member(line, NAMES[i]);
        CHECK(!value.ptr || lies_within(value, line));
    }
    struct record record;
    struct audit_head head;
    struct error error;
    if (!record_parse(line, &record, &error)) {
        return;
    }
    CHECK(lies_within(record.chain, line) && lies_within(record.event, line) &&
          lies_within(record.hashed, line) && lies_within(record.hash, line));
    CHECK(!record_check_hash(&record, &error) || record.hash.len == AUDIT_HASH_SIZE - 1);
    if (record_to_head(&record, &head)) {
        struct audit_head again;
        json_t *object = audit_head_to_json(&head);
        CHECK(audit_head_from_json(object, &again));
        CHECK(again.seq == record.seq && view_is(record.hash, again.hash));
        json_decref(object);
    }
}

static void read_seal(struct view line)
{
    struct error error;
    struct buffer text = {0};
    json_t *seal = json_parse_object(line, &error);
    const json_t *heads = json_object_get(seal, "heads");
    CHECK(!audit_seal_text(heads, "2026-01-02T03:04:05.678Z", &text) || json_array_size(heads) > 0);
    buffer_free(&text);
    json_decref(seal);
}

static void write_line(struct view text)
{
    struct buffer members = {0};
    struct buffer out = {0};
    struct audit_head head = {.chain = "custodian-hsm-1"};
    buffer_add_text(&members, ",\"request_id\":");
    json_write_text(&members, text);
    buffer_add_text(&members, ",\"origid\":\"ours\"");
    record_write(&out, &head, "sign", buffer_view(&members));

    struct view rest = buffer_view(&out);
    struct view line = view_split(&rest, '\n');
    struct record record;
    struct error error;
    CHECK(rest.ptr && rest.len == 0);
    CHECK(record_parse(line, &record, &error) && record_check_hash(&record, &error));
    CHECK(view_is(record.hash, head.hash) && view_is(audit_member(line, "origid"), "ours"));
    buffer_free(&members);
    buffer_free(&out);
}

void fuzz(struct view input)
{
    read_line(input);
    read_seal(input);
    write_line(input);
}
