#include "differences.h"

#include "record.h"

#include <inttypes.h>

static const struct {
    const char *kind; /* of the problem; null for a note */
    const char *text;
} WORDS[DIFFERENCES] = {
    [COPY_FORKED] = {"copy-forked", "the copy has two histories; the chain was rewritten or "
                                    "restored, or two nodes share a name"},
    [COPY_ALTERED] = {"copy-altered", "the copy has a row that "},
    [COPY_UNLINKED] = {"copy-altered", "the copy does not follow from its record before"},
    [COPY_HOLE] = {"copy-hole", "missing from the copy, which has later ones"},
    [LOG_DIFFERS] = {"copy-differs", "not the same in the log and in the copy; one was rewritten"},
    [LOG_CUT] = {"copy-longer", "in the copy, but cut off the log"},
    [NOT_SHIPPED] = {NULL, "not shipped yet"},
    [BEFORE_THE_LOG] = {NULL, "only in the copy, as the log now begins later"},
    [DAMAGED_IN_THE_LOG] = {NULL, "missing or damaged in the log, but whole in the copy"},
};

static void report(struct differences *differences, enum difference kind)
{
    struct proof *proof = differences->proof;
    int64_t first = differences->runs[kind].first;
    int64_t last = differences->runs[kind].last;
    const char *detail = differences->runs[kind].detail;
    struct error text;
    error_set(&text, "%s%s", WORDS[kind].text, detail ? detail : "");
    if (first == last) {
        error_prefix(&text, "record %" PRId64, first);
    } else {
        error_prefix(&text, "records %" PRId64 " to %" PRId64, first, last);
    }
    if (WORDS[kind].kind) {
        struct finding finding = {WORDS[kind].kind, differences->chain, first};
        json_object_set_new(proof_problem(proof, finding, "%s", text.text), "through",
                            json_integer(last));
    } else if (json_array_size(proof->notes) < PROBLEMS_KEPT) {
        error_prefix(&text, "%s", differences->chain);
        json_array_append_new(proof->notes, json_text(view_of(text.text)));
    }
    differences->runs[kind].first = 0;
}

void differences_add(struct differences *differences, enum difference kind, int64_t first,
                     int64_t last, const char *detail)
{
    if (differences->runs[kind].first > 0 &&
        (first > differences->runs[kind].last + 1 || detail != differences->runs[kind].detail)) {
        report(differences, kind);
    }
    if (differences->runs[kind].first == 0) {
        differences->runs[kind].first = first;
    }
    differences->runs[kind].last = last;
    differences->runs[kind].detail = detail;
}

void differences_within(struct differences *differences, const struct copy_entry *entry)
{
    const char *fault = entry->others_fault;
    if (!fault && entry->fault && record_is_sound(entry->line)) {
        fault = entry->fault;
    }
    if (fault) {
        differences_add(differences, COPY_ALTERED, entry->seq, entry->seq, fault);
    }
    if (entry->is_forked) {
        differences_add(differences, COPY_FORKED, entry->seq, entry->seq, NULL);
    }
}

void differences_end(struct differences *differences)
{
    for (enum difference kind = 0; kind < DIFFERENCES; kind++) {
        if (differences->runs[kind].first > 0) {
            report(differences, kind);
        }
    }
}
