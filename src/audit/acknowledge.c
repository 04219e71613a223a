/* Damage that an operator has owned up to. An acknowledgement names each problem, and fixes the
 * lines of the file that it is in, so that it can cover no later change. */
#include "proof.h"

#include "stirvault/encoding.h"

#include <stdio.h>
#include <string.h>

struct log {
    const char *directory;
    const struct audit_files *files;
    struct copy_reader *source; /* may be null */
};

/* {"lines", "digest"} of up to `most` of the first lines of a problem's file. A last line that has
 * no end may be one that is being written. */
static json_t *fix_lines(const struct log *log, const json_t *problem, int64_t most)
{
    struct audit_files chain = audit_files_find(log->files, json_member(problem, "chain").ptr);
    size_t at = 0;
    while (at < chain.count &&
           chain.files[at].first_seq != json_number_member(problem, "file_seq")) {
        at++;
    }
    struct cursor cursor = {log->directory, {chain.files + at, at < chain.count}, .fd = -1};
    struct digest digests[2] = {{{0}}};
    int64_t lines = 0;
    bool ok = true;
    for (struct view line; ok && lines < most && copy_reader_line(log->source, &cursor, &line) &&
                           !cursor_is_at_torn_end(&cursor, line);
         lines++) {
        ok = digest_compute(line, &digests[1]) &&
             digest_compute((struct view){(const char *)digests, sizeof digests}, &digests[0]);
    }
    cursor_close(&cursor);
    char text[AUDIT_HASH_SIZE];
    hex_write(text, digest_view(&digests[0]));
    return ok ? json_pack("{sIss}", "lines", (json_int_t)lines, "digest", text) : NULL;
}

/* Each file is read once for each length. Borrowed from `known`. */
static json_t *recall_lines(json_t *known, const struct log *log, const json_t *problem,
                            int64_t most)
{
    struct error name;
    error_set(&name, "%s %lld %lld", json_member(problem, "chain").ptr,
              (long long)json_number_member(problem, "file_seq"), (long long)most);
    if (!json_object_get(known, name.text)) {
        json_object_set_new(known, name.text, fix_lines(log, problem, most));
    }
    return json_object_get(known, name.text);
}

json_t *audit_describe_damage(const char *directory, const json_t *report, struct error *error)
{
    static const char *const MEMBERS[] = {"kind", "chain", "seq", "through", "file_seq"};
    if (json_array_size(json_object_get(report, "problems")) +
            json_array_size(json_object_get(report, "acknowledged")) >=
        PROBLEMS_KEPT) {
        error_set(error,
                  "it has %d problems or more; keep the worst files elsewhere, and acknowledge "
                  "their absence",
                  PROBLEMS_KEPT);
        return NULL;
    }
    struct audit_files all;
    json_t *described = audit_files_list(directory, &all, error) ? json_array() : NULL;
    json_t *known = json_object();
    const json_t *problems = json_object_get(report, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const json_t *problem = json_array_get(problems, i);
        json_t *entry = json_is_true(json_object_get(problem, "damage")) ? json_object() : NULL;
        for (size_t j = 0; j < ARRAY_LEN(MEMBERS); j++) {
            json_object_set(entry, MEMBERS[j], json_object_get(problem, MEMBERS[j]));
        }
        if (entry && json_object_get(problem, "file_seq")) {
            json_object_set(
                entry, "file",
                recall_lines(known, &(struct log){directory, &all}, problem, INT64_MAX));
        }
        json_array_append_new(described, entry);
    }
    json_decref(known);
    audit_files_free(&all);
    return described;
}

static bool names(const json_t *entry, const json_t *problem)
{
    return view_equal(json_member(entry, "kind"), json_member(problem, "kind")) &&
           view_equal(json_member(entry, "chain"), json_member(problem, "chain")) &&
           json_number_member(entry, "seq") == json_number_member(problem, "seq") &&
           json_number_member(entry, "file_seq") == json_number_member(problem, "file_seq") &&
           json_number_member(entry, "through") >= json_number_member(problem, "through");
}

static bool still_holds(const struct proof *proof, json_t *known, const json_t *entry,
                        const json_t *problem)
{
    const json_t *fixed = json_object_get(entry, "file");
    struct log log = {proof->inquiry->directory, &proof->files, proof->source};
    return !json_object_get(problem, "file_seq") ||
           (json_number_member(problem, "line") <= json_number_member(fixed, "lines") + 1 &&
            json_equal(fixed,
                       recall_lines(known, &log, problem, json_number_member(fixed, "lines"))));
}

static const json_t *find_acknowledgement(const struct proof *proof, json_t *known,
                                          const json_t *problem)
{
    for (size_t i = 0; i < json_array_size(proof->acknowledgements); i++) {
        const json_t *record = json_array_get(proof->acknowledgements, i);
        const json_t *entries = json_object_get(record, "problems");
        for (size_t j = 0; j < json_array_size(entries); j++) {
            const json_t *entry = json_array_get(entries, j);
            if (names(entry, problem) && still_holds(proof, known, entry, problem)) {
                return record;
            }
        }
    }
    return NULL;
}

json_t *proof_take_acknowledged(struct proof *proof)
{
    json_t *taken = json_array();
    json_t *known = json_object();
    for (size_t i = json_array_size(proof->problems); i-- > 0;) {
        json_t *problem = json_array_get(proof->problems, i);
        const json_t *record = json_is_true(json_object_get(problem, "damage"))
                                   ? find_acknowledgement(proof, known, problem)
                                   : NULL;
        if (record) {
            json_object_set(problem, "acknowledged_at", json_object_get(record, "time"));
            json_object_set(problem, "reason", json_object_get(record, "reason"));
            json_array_insert(taken, 0, problem);
            json_array_remove(proof->problems, i);
        }
    }
    json_decref(known);
    return taken;
}
