/* The log on disk against its copy, chain by chain and byte for byte. The log's own damage has been
 * reported by then, and is not counted again. */
#include "differences.h"
#include "record.h"

#include <string.h>
#include <sys/param.h>

struct comparison {
    struct differences differences;
    struct copy_reader *reader;
    int64_t log_seq; /* the last that has been met on each side */
    int64_t copy_seq;
    bool was_same; /* the copy's last record is the log's too */
};

static void add(struct comparison *comparison, enum difference kind, int64_t seq)
{
    differences_add(&comparison->differences, kind, seq, seq, NULL);
}

/* False if its line fails its hash, or is not what it is filed as. */
static bool take_entry(struct comparison *comparison, struct view logged)
{
    const struct copy_entry *entry = &comparison->reader->entry;
    copy_reader_next(comparison->reader, logged);
    bool is_same = logged.ptr && view_equal(entry->line, logged);
    differences_within(&comparison->differences, entry);
    if (entry->fault && !is_same && !record_is_sound(entry->line)) {
        differences_add(&comparison->differences, COPY_ALTERED, entry->seq, entry->seq,
                        entry->fault);
    } else if (!entry->follows && !entry->is_forked && !(is_same && comparison->was_same)) {
        add(comparison, COPY_UNLINKED, entry->seq);
    }
    comparison->was_same = is_same;
    comparison->copy_seq = entry->seq;
    return !entry->fault;
}

/* The copy's records before that number, none of which the log has. */
static void take_unlogged(struct comparison *comparison, int64_t before, enum difference kind)
{
    for (int64_t seq = 0; (seq = copy_reader_peek(comparison->reader)) != 0 && seq <= before;) {
        int64_t missing = MAX(comparison->copy_seq, comparison->log_seq) + 1;
        if (comparison->copy_seq > 0 && missing < seq && kind != DAMAGED_IN_THE_LOG) {
            differences_add(&comparison->differences, COPY_HOLE, missing, seq - 1, NULL);
        }
        if (seq == before) {
            return;
        }
        if (take_entry(comparison, view_of(NULL)) || kind != DAMAGED_IN_THE_LOG) {
            add(comparison, kind, seq);
        }
    }
}

static void take_logged(struct comparison *comparison, const struct record *record)
{
    take_unlogged(comparison, record->seq,
                  comparison->log_seq == 0 ? BEFORE_THE_LOG : DAMAGED_IN_THE_LOG);
    int64_t next = copy_reader_peek(comparison->reader);
    if (next != record->seq) {
        add(comparison, next == 0 ? NOT_SHIPPED : COPY_HOLE, record->seq);
    } else if (take_entry(comparison, record->line) && !comparison->was_same) {
        add(comparison, record_is_sound(record->line) ? LOG_DIFFERS : DAMAGED_IN_THE_LOG,
            record->seq);
    }
    comparison->log_seq = record->seq;
}

/* A number that is out of step is believed only with a good hash. */
static bool is_in_order(const struct comparison *comparison, const struct record *record)
{
    return view_is(record->chain, comparison->differences.chain) &&
           (record->seq == comparison->log_seq + 1 ||
            (record->seq > comparison->log_seq && record_is_sound(record->line)));
}

static void compare_chain(struct proof *proof, struct copy_reader *reader, const char *chain)
{
    struct comparison comparison = {{proof, chain}, reader};
    int64_t first = INT64_MAX;
    int64_t last = 0;
    for (size_t i = 0; i < reader->copy->files_count; i++) {
        const struct audit_copy_file *file = &reader->copy->files[i];
        first = strcmp(file->chain, chain) == 0 ? MIN(first, file->first) : first;
        last = strcmp(file->chain, chain) == 0 ? MAX(last, file->last) : last;
    }
    copy_reader_seek(reader, chain, first, last);
    struct cursor cursor = {proof->inquiry->directory, audit_files_find(&proof->files, chain),
                            .fd = -1};
    for (struct view line; !reader->failed && cursor_next_past_damage(&cursor, &line);) {
        struct record record;
        struct error ignored;
        if (!cursor.unfinished && record_parse(line, &record, &ignored) &&
            is_in_order(&comparison, &record)) {
            take_logged(&comparison, &record);
        }
    }
    if (cursor.failed) {
        proof_problem(proof,
                      (struct finding){"copy", chain, comparison.log_seq + 1, .is_doubt = true},
                      "it could not be held against its copy: %.400s", cursor.error.text);
    } else {
        take_unlogged(&comparison, INT64_MAX, LOG_CUT);
    }
    cursor_close(&cursor);
    differences_end(&comparison.differences);
}

void proof_compare(struct proof *proof, struct copy_reader *reader)
{
    for (size_t i = 0; i < proof->files.count; i += audit_files_of_chain(&proof->files, i).count) {
        compare_chain(proof, reader, proof->files.files[i].chain);
    }
    const struct audit_copy_file *files = reader->copy->files;
    for (size_t i = 0; i < reader->copy->files_count; i++) {
        if ((i == 0 || strcmp(files[i].chain, files[i - 1].chain) != 0) &&
            audit_files_find(&proof->files, files[i].chain).count == 0) {
            compare_chain(proof, reader, files[i].chain);
        }
    }
}
