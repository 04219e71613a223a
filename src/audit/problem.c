/* What `audit verify` finds wrong. */
#include "proof.h"

#include <stdarg.h>
#include <stdio.h>

json_t *proof_problem(struct proof *proof, struct finding finding, const char *format, ...)
{
    if (json_array_size(proof->problems) >= PROBLEMS_KEPT) {
        proof->overflowed = true;
        return NULL;
    }
    struct error text;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text.text, sizeof text.text, format, arguments);
    va_end(arguments);
    json_t *problem =
        json_pack("{ss sb so sI sI so}", "kind", finding.kind, "damage", !finding.is_doubt, "chain",
                  json_text(view_of(finding.chain)), "seq", (json_int_t)finding.seq, "through",
                  (json_int_t)finding.seq, "text", json_text(view_of(text.text)));
    const struct cursor *cursor = finding.cursor;
    if (cursor && cursor->opened > 0) {
        json_object_update_new(
            problem, json_pack("{so sI sI}", "file", json_text(view_of(cursor->path.text)), "line",
                               (json_int_t)cursor->line_number, "file_seq",
                               (json_int_t)cursor->chain.files[cursor->opened - 1].first_seq));
    }
    proof->overflowed |= json_array_append_new(proof->problems, problem) != 0;
    return proof->overflowed ? NULL : problem;
}
