#include "span.h"

#include "record.h"

#include <string.h>

#define TIME_LEN (AUDIT_TIME_SIZE - 1)

bool span_meets(const struct span *span, struct period period)
{
    return (!period.since || strncmp(span->latest, period.since, strlen(period.since)) >= 0) &&
           (!period.until || strncmp(span->earliest, period.until, strlen(period.until)) <= 0);
}

static void take_in(struct span *span, const char *earliest, const char *latest)
{
    if (memcmp(earliest, span->earliest, TIME_LEN) < 0) {
        memcpy(span->earliest, earliest, TIME_LEN);
    }
    if (memcmp(latest, span->latest, TIME_LEN) > 0) {
        memcpy(span->latest, latest, TIME_LEN);
    }
}

void span_widen(struct span *span, const struct span *other)
{
    take_in(span, other->earliest, other->latest);
}

struct span span_of_lines(struct view lines, uint64_t *count)
{
    struct span span = SPAN_NEVER;
    for (*count = 0; lines.len > 0; ++*count) {
        struct record record;
        struct error ignored;
        if (record_parse(view_split(&lines, '\n'), &record, &ignored) && lines.ptr &&
            record.time.len == TIME_LEN) {
            take_in(&span, record.time.ptr, record.time.ptr);
        } else {
            span_widen(&span, &SPAN_ALWAYS);
        }
    }
    return span;
}
