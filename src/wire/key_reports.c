#include "stirvault/key_reports.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

static void forget(struct key_reports *reports, const void *id)
{
    struct key_report **found = tfind(id, &reports->tree, digest_compare);
    if (found) {
        struct key_report *report = *found;
        tdelete(id, &reports->tree, digest_compare);
        free(report);
    }
}

static void remember(struct key_reports *reports, const void *id, const struct frame *frame)
{
    struct key_report *report = calloc(1, sizeof *report + frame->body.len + 1);
    if (!report) {
        return;
    }
    memcpy(&report->id, id, sizeof report->id);
    report->code = (enum key_code)frame->code;
    if (frame->body.len > 0) {
        memcpy(report->problem, frame->body.ptr, frame->body.len);
    }
    if (!tsearch(report, &reports->tree, digest_compare)) {
        free(report);
    }
}

void key_reports_take(struct key_reports *reports, const struct frame *frame)
{
    for (struct view ids = frame->key; ids.len >= sizeof(struct digest);
         ids = view_skip(ids, sizeof(struct digest))) {
        forget(reports, ids.ptr);
        if (frame->code != KEY_GONE) {
            remember(reports, ids.ptr, frame);
        }
    }
}

const struct key_report *key_reports_find(const struct key_reports *reports,
                                          const struct digest *id)
{
    struct key_report *const *found = tfind(id, &reports->tree, digest_compare);
    return found ? *found : NULL;
}

void key_reports_free(struct key_reports *reports)
{
    tdestroy(reports->tree, free);
    reports->tree = NULL;
}
