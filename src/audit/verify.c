/* The second pass of `audit verify`, and its report. */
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
    int64_t unsealed;       /* since then, seals aside */
    int64_t since_own_seal; /* signatures that the writer at the time had not sealed */
    int64_t adopted;        /* those of them that another chain's seal covers */
    bool diverged;          /* from its references, which has been reported */
};

/* Once hashes have been recomputed, only a seal can tell, and it tells of all that it covers. */
static void meet_references(struct walk *walk, const struct record *record)
{
    for (; walk->next < walk->end && walk->next->head.seq <= record->seq; walk->next++) {
        const struct reference *reference = walk->next;
        if (reference->head.seq < record->seq) {
            if (walk->records == 1 && strcmp(reference->head.time, walk->proof->cutoff) >= 0 &&
                !walk->diverged) {
                walk->diverged = true;
                proof_problem(walk->proof, &walk->cursor, walk->chain, reference->head.seq,
                              "record %" PRId64 " is missing, though %s names it",
                              reference->head.seq, reference->source);
            }
        } else if (!view_is(record->hash, reference->head.hash)) {
            if (!walk->diverged) {
                proof_problem(walk->proof, &walk->cursor, walk->chain, record->seq,
                              "records %" PRId64 " to %" PRId64
                              " are not what %s vouches for: one of "
                              "them was edited, removed, inserted or moved",
                              walk->sealed_through + 1, record->seq, reference->source);
            }
            walk->diverged = true;
        } else if (reference->backing != BACKED_BY_HASH) {
            walk->sealed_through = record->seq;
            walk->unsealed = 0;
            if (reference->backing == BACKED_BY_OWN_SEAL) {
                walk->since_own_seal = 0;
            }
            walk->adopted = walk->since_own_seal;
        }
    }
}

static void check_link(struct walk *walk, const struct record *record)
{
    int64_t expected = walk->last.seq + 1;
    if (walk->records == 1 && record->seq > 1) {
        struct view after = audit_member(record->line, "after");
        if (!view_is(record->event, "rotate") || after.len != AUDIT_TIME_SIZE - 1 ||
            strncmp(after.ptr, walk->proof->cutoff, after.len) >= 0) {
            walk->diverged = true;
            proof_problem(walk->proof, &walk->cursor, walk->chain, 1,
                          "records 1 to %" PRId64
                          " are missing, and retention does not account for it",
                          record->seq - 1);
        }
    } else if (record->seq != expected) {
        proof_problem(walk->proof, &walk->cursor, walk->chain, expected,
                      "record %" PRId64 " stands where %" PRId64 " should: records were %s",
                      record->seq, expected,
                      record->seq > expected ? "removed or moved" : "inserted or moved");
    } else if (!view_is(record->prev, expected == 1 ? RECORD_NO_HASH : walk->last.hash)) {
        proof_problem(walk->proof, &walk->cursor, walk->chain, record->seq,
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
    bool is_signature = view_is(record->event, "sign");
    walk->since_own_seal = is_start ? 0 : walk->since_own_seal + is_signature;
    walk->adopted = is_start ? 0 : walk->adopted;
    walk->signatures += is_signature;
    walk->unsealed += !view_is(record->event, "seal");
}

static void take_line(struct walk *walk, struct view line)
{
    struct record record;
    struct error error = {"it has no line end, or is too long"};
    if (cursor_is_at_torn_end(&walk->cursor, line)) {
        json_array_append_new(
            walk->proof->notes,
            json_sprintf("%s: its last line is unfinished, as after a crash", walk->chain));
        return;
    }
    if (walk->cursor.unfinished || !record_parse(line, &record, &error)) {
        proof_problem(walk->proof, &walk->cursor, walk->chain, walk->last.seq + 1, "%s",
                      error.text);
        return;
    }
    walk->records++;
    if (!record_check_hash(&record, &error) || !view_is(record.chain, walk->chain)) {
        proof_problem(walk->proof, &walk->cursor, walk->chain, record.seq, "record %" PRId64 " %s",
                      record.seq,
                      view_is(record.chain, walk->chain)
                          ? "was edited: it does not match its own hash"
                          : "belongs to another chain");
    }
    check_link(walk, &record);
    note_events(walk, &record);
    meet_references(walk, &record);
    record_to_head(&record, &walk->last);
}

static json_t *walk_chain(struct walk *walk)
{
    struct view line;
    while (cursor_next(&walk->cursor, &line)) {
        take_line(walk, line);
    }
    cursor_close(&walk->cursor);
    if (walk->cursor.failed) {
        proof_problem(walk->proof, NULL, walk->chain, walk->last.seq + 1, "%s",
                      walk->cursor.error.text);
    } else if (walk->next < walk->end) {
        const struct reference *furthest = walk->end - 1;
        proof_problem(walk->proof, NULL, walk->chain, walk->last.seq + 1,
                      walk->records > 0
                          ? "the chain is cut off: %s names its record %" PRId64
                          : "the whole chain is missing: %s names its record %" PRId64,
                      furthest->source, furthest->head.seq);
    }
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

/* Takes the chains in the order of their names, whether files or only references have them. */
static json_t *walk_chains(struct proof *proof)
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
            .cursor = {proof->directory, audit_files_find(&proof->files, name), .fd = -1},
            .next = at > first ? references + first : NULL,
            .end = at > first ? references + at : NULL,
        };
        file += walk.cursor.chain.count;
        json_array_append_new(chains, walk_chain(&walk));
    }
    return chains;
}

static json_int_t total_of(const json_t *chains, const char *member)
{
    json_int_t total = 0;
    for (size_t i = 0; i < json_array_size(chains); i++) {
        total += json_integer_value(json_object_get(json_array_get(chains, i), member));
    }
    return total;
}

static bool gather(struct proof *proof, const char *service_log, struct error *error)
{
    for (size_t i = 0; i < proof->keys->count; i++) {
        proof->fingerprints[i] = key_fingerprint(proof->keys->keys[i]);
    }
    if ((service_log && !proof_gather_service_log(proof, service_log, error)) ||
        !audit_files_list(proof->directory, &proof->files, error)) {
        return false;
    }
    for (size_t i = 0; i < proof->files.count; i += audit_files_of_chain(&proof->files, i).count) {
        proof_gather_chain(proof, audit_files_of_chain(&proof->files, i));
    }
    /* A running server may have begun new files, to which the references already point. */
    audit_files_free(&proof->files);
    return audit_files_list(proof->directory, &proof->files, error) &&
           (proof->files.count > 0 || proof->references.len > 0 ||
            FAIL(error, "%s holds no audit log", proof->directory)) &&
           (!proof->references.failed || FAIL(error, "out of memory"));
}

json_t *audit_verify(const char *directory, const struct key_list *keys, const char *service_log,
                     struct error *error)
{
    struct proof proof = {
        .directory = directory,
        .keys = keys,
        .fingerprints = calloc(keys->count + 1, sizeof *proof.fingerprints),
        .unknown_keys = json_object(),
        .problems = json_array(),
        .notes = json_array(),
    };
    json_t *report = NULL;
    error_set(error, "out of memory");
    if (proof.fingerprints && gather(&proof, service_log, error)) {
        json_t *chains = walk_chains(&proof);
        report = json_pack("{sb sI sI sI so sO sO}", "ok", proof.problem_count == 0, "records",
                           total_of(chains, "records"), "signatures",
                           total_of(chains, "signatures"), "unsealed", total_of(chains, "unsealed"),
                           "chains", chains, "problems", proof.problems, "notes", proof.notes);
    }
    audit_files_free(&proof.files);
    buffer_free(&proof.references);
    free(proof.fingerprints);
    json_decref(proof.unknown_keys);
    json_decref(proof.problems);
    json_decref(proof.notes);
    return report;
}
