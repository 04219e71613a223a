#include "ship_tables.h"

#include "audit_table.h"

#include "stirvault/audit_reader.h"
#include "stirvault/shipper.h"

#include <stdio.h>
#include <string.h>

#define VERIFICATION_TABLE "verification_records"
#define VERIFICATION_STRUCTURE                                                                  \
    "node String, chain String, seq UInt64, hash String, time DateTime('UTC'), client String, " \
    "orig String, dest Array(String), verstat String, cause String, record String"
#define TRY_TIMEOUT_MS 5000

static const char VERIFICATION_TABLE_SQL[] =
    "CREATE TABLE IF NOT EXISTS " VERIFICATION_TABLE " (" VERIFICATION_STRUCTURE
    ") ENGINE = ReplacingMergeTree() PARTITION BY toYYYYMM(time) "
    "ORDER BY (node, chain, seq, hash) SETTINGS index_granularity = 1024";

/* A time that the column cannot hold becomes 0. */
static int64_t add_time(struct buffer *row, struct view time)
{
    char text[AUDIT_TIME_SIZE] = "";
    memcpy(text, time.ptr ? time.ptr : "", time.len < sizeof text ? time.len : 0);
    int64_t seconds = 0;
    bool fits = clock_parse(text, &seconds) && seconds <= UINT32_MAX;
    seconds = fits ? seconds : 0;
    row_add_integer(row, (uint64_t)seconds, 4);
    return seconds;
}

/* Takes the next string of a party's claim that is a value and not a key, still escaped. */
static bool take_party(struct view *claim, struct view *party)
{
    for (view_split(claim, '"'); claim->ptr; view_split(claim, '"')) {
        size_t len = 0;
        while (len < claim->len && claim->ptr[len] != '"') {
            len += claim->ptr[len] == '\\' ? 2 : 1;
        }
        if (len >= claim->len) {
            return false;
        }
        *party = (struct view){claim->ptr, len};
        *claim = view_skip(*claim, len + 1);
        if (!view_starts_with(*claim, ":")) {
            return true;
        }
    }
    return false;
}

/* A `div` may have an `hi` before its party. */
static void add_party(struct buffer *row, struct view claim)
{
    struct view number = audit_member(claim, "tn");
    row_add_text(row, number.ptr ? number : audit_member(claim, "uri"));
}

static void add_parties(struct buffer *row, struct view claim)
{
    size_t count = 0;
    struct view party;
    for (struct view rest = claim; rest.ptr && take_party(&rest, &party);) {
        count++;
    }
    row_add_count(row, count);
    while (claim.ptr && take_party(&claim, &party)) {
        row_add_text(row, party);
    }
}

static int64_t add_audit_row(struct buffer *row, struct outbox_line *line)
{
    struct view signed_part = view_is(line->event, "sign") ? line->text : (struct view){0};
    int64_t time = add_time(row, line->time);
    row_add_text(row, line->event);
    add_party(row, audit_member(signed_part, "orig"));
    add_parties(row, audit_member(signed_part, "dest"));
    add_party(row, audit_member(signed_part, "div"));
    row_add_text(row, audit_member(signed_part, "origid"));
    row_add_text(row, line->text);
    return time;
}

static int64_t add_verification_row(struct buffer *row, struct outbox_line *line)
{
    json_t *record = json_parse_object(line->text, &line->damage);
    line->is_damaged = !record && !FAIL(&line->damage, "it is not a record");
    int64_t time = add_time(row, json_member(record, "time"));
    row_add_text(row, json_member(record, "client"));
    const json_t *from = json_object_get(record, "from");
    row_add_text(row, json_member(from, json_object_get(from, "tn") ? "tn" : "uri"));
    const json_t *to = json_object_get(record, "to");
    const json_t *lists[] = {json_object_get(to, "tn"), json_object_get(to, "uri")};
    row_add_count(row, json_array_size(lists[0]) + json_array_size(lists[1]));
    for (size_t i = 0; i < ARRAY_LEN(lists); i++) {
        for (size_t j = 0; j < json_array_size(lists[i]); j++) {
            row_add_text(row, json_view(json_array_get(lists[i], j)));
        }
    }
    row_add_text(row, json_member(record, "verstat"));
    row_add_text(row, json_member(record, "cause"));
    row_add_text(row, line->text);
    json_decref(record);
    return time;
}

const struct ship_table *ship_table_of(const struct outbox_file *file)
{
    static const struct ship_table AUDIT = {
        AUDIT_TABLE, AUDIT_COLUMNS,
        "node String, chain String, seq UInt64, hash String, time DateTime, event String, "
        "orig String, dest Array(String), diverted String, origid String, record String",
        add_audit_row};
    static const struct ship_table VERIFICATIONS = {
        VERIFICATION_TABLE,
        "node, chain, seq, hash, time, client, orig, dest, verstat, cause, record",
        VERIFICATION_STRUCTURE, add_verification_row};
    return file->is_audit ? &AUDIT : &VERIFICATIONS;
}

static bool find_tables(struct warehouse *warehouse, struct statement statement, bool *found,
                        struct error *error)
{
    struct buffer sql = {0};
    struct buffer answer = {0};
    buffer_printf(&sql,
                  "SELECT count() FROM system.tables WHERE database = '%s' AND name IN "
                  "('" AUDIT_TABLE "', '" VERIFICATION_TABLE "') FORMAT RowBinary",
                  warehouse_settings(warehouse)->database);
    statement.text = buffer_view(&sql);
    statement.needs_no_database = true;
    bool ok = sql.failed ? FAIL(error, "out of memory")
                         : warehouse_run(warehouse, &statement, &answer, error);
    struct view rows = buffer_view(&answer);
    uint64_t count = 0;
    ok = ok &&
         ((row_take_integer(&rows, 8, &count) && rows.len == 0) ||
          FAIL(error, "what answers at %s is not ClickHouse", warehouse_settings(warehouse)->url));
    *found = count == 2;
    buffer_free(&sql);
    buffer_free(&answer);
    return ok;
}

bool shipper_try(struct warehouse *warehouse, bool *has_tables, struct error *error)
{
    return find_tables(warehouse, (struct statement){.timeout_ms = TRY_TIMEOUT_MS}, has_tables,
                       error);
}

/* It looks first, so that a user who may not make tables can ship to those that another made. */
bool ship_tables_make(struct warehouse *warehouse, const atomic_bool *stop, struct error *error)
{
    char database[256];
    snprintf(database, sizeof database, "CREATE DATABASE IF NOT EXISTS `%s`",
             warehouse_settings(warehouse)->database);
    const char *steps[] = {database, AUDIT_TABLE_SQL, VERIFICATION_TABLE_SQL};
    bool found = false;
    bool ok = find_tables(warehouse, (struct statement){.cancel = stop}, &found, error);
    for (size_t i = 0; ok && !found && i < ARRAY_LEN(steps); i++) {
        struct statement step = {view_of(steps[i]), .cancel = stop, .needs_no_database = i == 0};
        /* ClickHouse 18 can refuse one of two who make the same thing at once. */
        ok = warehouse_run(warehouse, &step, NULL, error) ||
             (clock_sleep_ms(100), warehouse_run(warehouse, &step, NULL, error));
    }
    return ok;
}
