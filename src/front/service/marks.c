#include "marks.h"

#include <stdio.h>

/* An origid is any text that its signer chose, so only a SIP token may become a header's value. */
static bool can_be_marked(struct view origid)
{
    return origid.len <= MARK_ORIGID_MAX && sip_is_token(origid);
}

static void add_line(struct call_marks *marks, const char *name, struct view value)
{
    snprintf(marks->lines[marks->lines_count++], sizeof marks->lines[0], "%s: %.*s", name,
             VIEW_ARG(value));
}

struct call_marks marks_make(const struct request *request, const struct judgement *judgement)
{
    const struct client *client = request->client;
    enum marks form =
        client && client->access.marks ? client->access.marks : request->config->sip.marks;
    const struct verification *v = judgement->decisive;
    const char *level = v && verification_passed(v) && v->claims.attest
                            ? attestation_level_word(v->claims.attest)
                            : NULL;
    /* Those who read a suffix take none for A, and others count any suffix as a failure. */
    bool has_suffix = level && form == MARKS_SUFFIX && level[0] != 'A';
    struct call_marks marks = {.is_wanted = form != MARKS_UNSET};
    snprintf(marks.verstat, sizeof marks.verstat, "%s%s%s", judgement->verstat,
             has_suffix ? "-" : "", has_suffix ? level : "");
    if (level && (form == MARKS_P_HEADERS || form == MARKS_3GPP)) {
        bool is_3gpp = form == MARKS_3GPP;
        add_line(&marks, is_3gpp ? "Attestation-Info" : "P-Attestation-Indicator", view_of(level));
        if (can_be_marked(v->claims.origid)) {
            add_line(&marks, is_3gpp ? "Origination-Id" : "P-Origination-Id", v->claims.origid);
        }
    }
    return marks;
}

bool marks_describe(const struct call_marks *marks, json_t *answer)
{
    json_t *lines = marks->is_wanted ? json_array() : NULL;
    for (size_t i = 0; i < marks->lines_count; i++) {
        json_array_append_new(lines, json_string(marks->lines[i]));
    }
    return !marks->is_wanted || json_object_set_new(answer, "headers", lines) == 0;
}
