/* A stretch of time, in the text that records use. */
#pragma once

#include "stirvault/audit.h"

/* Both ends count. */
struct span {
    char earliest[AUDIT_TIME_SIZE];
    char latest[AUDIT_TIME_SIZE];
};

#define SPAN_NEVER ((struct span){"~", ""})
#define SPAN_ALWAYS ((struct span){"", "~"})

/* What a search asks for. A bound may be null, or only the start of a time, such as a date. */
struct period {
    const char *since;
    const char *until;
};

bool span_meets(const struct span *span, struct period period);
void span_widen(struct span *span, const struct span *other);

/* The times of those lines, which it counts. A line that is no record could be from any time. */
struct span span_of_lines(struct view lines, uint64_t *count);
