/* The second pass of `audit verify`. */
#include "differences.h"
#include "proof.h"
#include "record.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct walk {
    struct proof *proof;
    const char *chain;
    struct cursor cursor;
    const struct reference *next; /* the chain's references that are still to be met */
    const struct reference *end;

    struct audit_head last;
    int64_t records;
    int64_t signatures;
    int64_t sealed_through;
    int64_t entitled_through;
    int64_t unsealed; /* since then, seals aside */
    bool has_unsealed_signature;
    int64_t since_own_seal; /* signatures that the writer at the time had not sealed */
    int64_t adopted;        /* those of them that another chain's seal covers */
    json_t *mismatch; /* the problem for the references that have failed in a row, in a file */
    struct differences differences; /* within a copy that stands for the files */
};

static struct finding here(const struct walk *walk, const char *kind, int64_t seq)
{
    return (struct finding){kind, walk->chain, seq, &walk->cursor};
}

static void note_mismatch(struct walk *walk, const struct reference *reference)
{
    if (!walk->mismatch) {
        walk->mismatch = proof_problem(
            walk->proof, here(walk, "mismatch", reference->head.seq),
            "records %" PRId64 " to %" PRId64
            " are not what %s vouches for: one of them was edited, removed, inserted or moved",
            walk->sealed_through + 1, reference->head.seq, reference->source);
    }
    json_object_set_new(walk->mismatch, "through", json_integer(reference->head.seq));
}

/* Once hashes have been recomputed, only a seal can tell, and it tells of all that it covers. A
 * reference to a record that is not there is check_link's to report. */
static void meet_references(struct walk *walk, const struct record *record)
{
    for (; walk->next < walk->end && walk->next->head.seq <= record->seq; walk->next++) {
        const struct reference *reference = walk->next;
        if (reference->head.seq < record->seq) {
            continue;
        }
        if (!view_is(record->hash, reference->head.hash)) {
            note_mismatch(walk, reference);
            continue;
        }
        walk->mismatch = NULL;
        walk->entitled_through = reference->is_entitled ? record->seq : walk->entitled_through;
        if (reference->backing >
            (walk->has_unsealed_signature ? BACKED_BY_STRANGERS_SEAL : BACKED_BY_HASH)) {
            walk->has_unsealed_signature = false;
            walk->sealed_through = record->seq;
            walk->unsealed = 0;
            if (reference->backing == BACKED_BY_OWN_SEAL) {
                walk->since_own_seal = 0;
            }
            walk->adopted = walk->since_own_seal;
        }
    }
}

/* Then it no longer matters who announced their pruning. */
static bool have_expired(const struct proof *proof, struct view after)
{
    int64_t days = proof->inquiry->retention_days;
    return days > 0 && strncmp(after.ptr, audit_cutoff(days).text, after.len) < 0;
}

static void check_start(struct walk *walk, const struct record *record)
{
    const struct proof *proof = walk->proof;
    /* A copy expires by the month, and not by the file. */
    struct view after = view_is(record->event, "rotate") ? audit_member(record->line, "after")
                        : proof->source                  ? record->time
                                                         : view_of(NULL);
    if (proof_excuses(proof->excuses, walk->chain, record->seq - 1, after)) {
        return;
    }
    struct finding finding = here(walk, "missing", 1);
    finding.is_doubt = proof_excuses(proof->doubtful_excuses, walk->chain, record->seq - 1, after);
    if (finding.is_doubt && have_expired(proof, after)) {
        return;
    }
    json_t *problem = proof_problem(walk->proof, finding,
                                    "records 1 to %" PRId64 " are missing, and %s", record->seq - 1,
                                    finding.is_doubt ? "the seal over their pruning is in doubt"
                                                     : "retention does not account for it");
    json_object_set_new(problem, "through", json_integer(record->seq - 1));
}

static void check_link(struct walk *walk, const struct record *record)
{
    int64_t expected = walk->last.seq + 1;
    if (walk->records == 1 && record->seq > 1) {
        check_start(walk, record);
    } else if (record->seq != expected) {
        proof_problem(walk->proof, here(walk, "order", expected),
                      "record %" PRId64 " stands where %" PRId64 " should: records were %s",
                      record->seq, expected,
                      record->seq > expected ? "removed or moved" : "inserted or moved");
    } else if (!view_is(record->prev, expected == 1 ? RECORD_NO_HASH : walk->last.hash)) {
        proof_problem(walk->proof, here(walk, "link", record->seq),
                      "record %" PRId64
                      " does not follow the one before it, which was edited or replaced",
                      record->seq);
    }
}

static void note_events(struct walk *walk, const struct record *record)
{
    json_t *notes = walk->proof->notes;
    bool is_start = view_is(record->event, "start");
    if (is_start && walk->since_own_seal > 0) {
        json_array_append_new(
            notes, json_sprintf("%s: %" PRId64 " signatures before record %" PRId64
                                " were left unsealed by a writer that did not stop cleanly",
                                walk->chain, walk->since_own_seal, record->seq));
    }
    if (is_start && view_is(audit_member(record->line, "record_signatures"), "false")) {
        json_array_append_new(notes, json_sprintf("%s: the writer that starts at record %" PRId64
                                                  " was set not to record signatures",
                                                  walk->chain, record->seq));
    }
    if (view_is(record->event, "rotate") && audit_member(record->line, "meddled").ptr) {
        json_array_append_new(notes,
                              json_sprintf("%s: the file before record %" PRId64
                                           " was renamed, deleted or cut while it was written",
                                           walk->chain, record->seq));
    }
    bool is_signature = view_is(record->event, "sign");
    walk->since_own_seal = is_start ? 0 : walk->since_own_seal + is_signature;
    walk->adopted = is_start ? 0 : walk->adopted;
    walk->signatures += is_signature;
    walk->has_unsealed_signature |= is_signature;
    walk->unsealed += !view_is(record->event, "seal");
}

static void take_line(struct walk *walk, struct view line)
{
    struct record record;
    struct error error = {"it has no line end, or is too long"};
    walk->mismatch = walk->cursor.line_number == 1 ? NULL : walk->mismatch;
    if (cursor_is_at_torn_end(&walk->cursor, line)) {
        json_array_append_new(
            walk->proof->notes,
            json_sprintf("%s: its last line is unfinished, as after a crash", walk->chain));
        return;
    }
    if (walk->cursor.unfinished || !record_parse(line, &record, &error)) {
        proof_problem(walk->proof, here(walk, "line", walk->last.seq + 1), "%s", error.text);
        return;
    }
    walk->records++;
    if (!record_check_hash(&record, &error) || !view_is(record.chain, walk->chain)) {
        proof_problem(
            walk->proof, here(walk, "record", record.seq), "record %" PRId64 " %s", record.seq,
            view_is(record.chain, walk->chain) ? "was edited: it does not match its own hash"
                                               : "belongs to another chain");
    }
    check_link(walk, &record);
    note_events(walk, &record);
    meet_references(walk, &record);
    record_to_head(&record, &walk->last);
}

/* A file that cannot be opened may well be whole, and what follows it cannot be judged. */
static bool read_chain(struct walk *walk)
{
    struct copy_reader *source = walk->proof->source;
    for (;;) {
        for (struct view line; copy_reader_line(source, &walk->cursor, &line);) {
            take_line(walk, line);
            if (source) {
                differences_within(&walk->differences, &source->entry);
            }
        }
        if (!walk->cursor.failed) {
            return true;
        }
        struct finding finding = here(walk, "file", walk->last.seq + 1);
        finding.is_doubt = !walk->cursor.met_damage;
        proof_problem(walk->proof, finding, "%s", walk->cursor.error.text);
        if (finding.is_doubt) {
            return false;
        }
        cursor_pass_failure(&walk->cursor);
    }
}

/* Chains are shipped one after another, so a copy of an honest log can end too soon. */
static void report_cut(struct walk *walk)
{
    const struct reference *furthest = walk->end - 1;
    struct finding finding = here(walk, "cut", walk->last.seq + 1);
    finding.is_doubt = walk->proof->source != NULL;
    json_t *problem =
        proof_problem(walk->proof, finding, "%s: %s names its record %" PRId64,
                      finding.is_doubt    ? "the chain's end was not shipped, or has been removed"
                      : walk->records > 0 ? "the chain is cut off"
                                          : "the whole chain is missing",
                      furthest->source, furthest->head.seq);
    json_object_set_new(problem, "through", json_integer(furthest->head.seq));
}

static void check_end(struct walk *walk)
{
    struct proof *proof = walk->proof;
    if (walk->next < walk->end) {
        report_cut(walk);
    }
    const json_t *doubt = json_object_get(proof->doubts, walk->chain);
    if (json_number_member(doubt, "seq") > walk->entitled_through) {
        struct finding finding = {"sealer", walk->chain, walk->entitled_through + 1,
                                  .is_doubt = true};
        proof_problem(
            proof, finding,
            "records %" PRId64 " to %" PRId64 " are sealed only with %s; if the log is honest, "
            "running the server covers them with a better seal",
            finding.seq, json_number_member(doubt, "seq"), json_member(doubt, "text").ptr);
    }
}

static json_t *walk_chain(struct walk *walk)
{
    if (read_chain(walk)) {
        check_end(walk);
    }
    cursor_close(&walk->cursor);
    differences_end(&walk->differences);
    if (walk->adopted > 0) {
        json_array_append_new(walk->proof->notes,
                              json_sprintf("%s: %" PRId64 " signatures at its end are sealed only "
                                           "by another chain's writer, as it found them on disk",
                                           walk->chain, walk->adopted));
    }
    return json_pack("{so sI sI sI sI}", "chain", json_text(view_of(walk->chain)), "records",
                     (json_int_t)walk->records, "signatures", (json_int_t)walk->signatures,
                     "sealed_through", (json_int_t)walk->sealed_through, "unsealed",
                     (json_int_t)walk->unsealed);
}

static int compare_references(const void *a, const void *b)
{
    const struct audit_head *left = &((const struct reference *)a)->head;
    const struct audit_head *right = &((const struct reference *)b)->head;
    int order = strcmp(left->chain, right->chain);
    return order ? order : (left->seq > right->seq) - (left->seq < right->seq);
}

json_t *proof_walk_chains(struct proof *proof)
{
    struct reference *references = (void *)proof->references.data;
    size_t count = proof->references.len / sizeof *references;
    if (count > 0) {
        qsort(references, count, sizeof *references, compare_references);
    }
    json_t *chains = json_array();
    for (size_t file = 0, at = 0; file < proof->files.count || at < count;) {
        const char *name =
            file < proof->files.count ? proof->files.files[file].chain : references[at].head.chain;
        name = at < count && strcmp(references[at].head.chain, name) < 0 ? references[at].head.chain
                                                                         : name;
        size_t first = at;
        while (at < count && strcmp(references[at].head.chain, name) == 0) {
            at++;
        }
        struct walk walk = {
            .proof = proof,
            .chain = name,
            .cursor = {proof->inquiry->directory, audit_files_find(&proof->files, name), .fd = -1},
            .next = at > first ? references + first : NULL,
            .end = at > first ? references + at : NULL,
            .differences = {proof, name},
        };
        file += walk.cursor.chain.count;
        json_array_append_new(chains, walk_chain(&walk));
    }
    return chains;
}
