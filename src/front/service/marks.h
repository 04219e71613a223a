/* How a verdict goes downstream, in the form that the client's `marks` chooses. */
#pragma once

#include "request.h"

#include "stirvault/judgement.h"

#define MARK_ORIGID_MAX 128

struct call_marks {
    char verstat[32];
    bool is_wanted;                      /* some form has been chosen, if only `none` */
    char lines[2][MARK_ORIGID_MAX + 32]; /* whole header lines; only a pass has any */
    size_t lines_count;
};

struct call_marks marks_make(const struct request *request, const struct judgement *judgement);

/* Adds `headers` to an answer, if marks are wanted. False without memory. */
bool marks_describe(const struct call_marks *marks, json_t *answer);
