/* What `check` has found, printed as it goes or at the end as JSON. */
#pragma once

#include "stirvault/json.h"

enum finding_level {
    FINDING_OK,
    FINDING_WARNING,
    FINDING_ERROR,
};

/* Starts zeroed but for `as_json`. */
struct findings {
    bool as_json;
    struct error subject;
    json_t *list;
    unsigned counts[FINDING_ERROR + 1];
};

/* Sets the subject of the findings that follow, such as "token hsm-a". `name` may be null. */
void findings_about(struct findings *findings, const char *kind, const char *name);
void findings_add(struct findings *findings, enum finding_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Ends the report. Warnings alone are a success. */
enum exit_status findings_close(struct findings *findings);
